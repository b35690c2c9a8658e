package fabric

import (
	"errors"
	"fmt"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// detourMTU lets through all that a wire does.
const detourMTU = 2000

// Detour is an interface on the panel that can be put in the way of one direction of a link. That
// direction's frames then arrive at it, and what is sent on it goes on to the link's far end.
type Detour struct {
	// Index is the interface's.
	Index int

	lane     *lane
	entrance int // the index of its veth peer
}

// AddDetour makes a detour for one direction of a link, which must exist and have none. No frame takes it yet.
func (f *Fabric) AddDetour(d Direction) (*Detour, error) {
	f.ports++
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU = fmt.Sprint("port", f.ports), detourMTU
	pair := netlink.NewVeth(attrs)
	pair.PeerName = fmt.Sprint("detour", f.ports)
	if err := netlink.LinkAdd(pair); err != nil {
		return nil, missing("veth", err)
	}
	if err := finishFramesInSoftware(pair.Name); err != nil {
		return nil, err
	}
	entrance, err := bringUp(pair.Name)
	if err != nil {
		return nil, err
	}
	far, err := bringUp(pair.PeerName)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(awaitCarrier(entrance), awaitCarrier(far)); err != nil {
		return nil, err
	}
	l := f.lanes[d]
	if err := onArrival(entrance, unix.ETH_P_ALL, netlink.NewMirredAction(l.out)); err != nil {
		return nil, err
	}
	return &Detour{Index: far.Attrs().Index, lane: l, entrance: entrance.Attrs().Index}, nil
}

// Divert sends the frames by the detour, and loses or repeats none in the change. There is no way
// back, since frames would then overtake those that are still on the detour.
func (d *Detour) Divert() error {
	direct := *d.lane
	diverted := direct
	diverted.out = d.entrance
	diverted.priority++
	if !direct.cut {
		// The new filter stands behind the old one, and gets no frame until that goes.
		if err := diverted.connect(); err != nil {
			return err
		}
		if err := netlink.FilterDel(direct.filter()); err != nil {
			return errors.Join(err, netlink.FilterDel(diverted.filter()))
		}
	}
	*d.lane = diverted
	return nil
}

// awaitCarrier waits until the kernel has noted a link's carrier. Until then it drops what the link sends.
func awaitCarrier(link netlink.Link) error {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		now, err := netlink.LinkByIndex(link.Attrs().Index)
		if err != nil || now.Attrs().OperState == netlink.OperUp {
			return err
		}
	}
	return fmt.Errorf("interface %q has no carrier after a minute", link.Attrs().Name)
}

// finishFramesInSoftware turns off an interface's checksum offload, and with it segmentation
// offload. Its peer then gets frames as they would be on a cable, which a program can send on.
func finishFramesInSoftware(name string) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	setting := struct{ command, value uint32 }{unix.ETHTOOL_STXCSUM, 0} // struct ethtool_value
	request := struct {                                                 // struct ifreq
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: unsafe.Pointer(&setting)}
	copy(request.name[:], name)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return fmt.Errorf("turn off checksum offload on %q: %w", name, errno)
	}
	return nil
}
