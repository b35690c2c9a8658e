package fabric

import (
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/cmd/lab/plan"
)

// Direction is what one node sends on one link.
type Direction struct{ Link, From string }

// lane is one direction of a wire: a tc filter that moves every frame from one
// port of the panel to another. Without the filter, frames end in the panel,
// where the sender cannot see it and no carrier changes.
type lane struct {
	in, out int // interface indexes
	cut     bool
	// priority is the filter's, less one.
	priority uint16
}

var ingressQdisc = netlink.MakeHandle(0xffff, 0)

func (f *Fabric) addWire(link plan.Link) error {
	a, err := f.addWirePort(link.A)
	if err != nil {
		return err
	}
	z, err := f.addWirePort(link.Z)
	if err != nil {
		return err
	}
	for from, l := range map[string]*lane{link.A.Node: {in: a, out: z}, link.Z.Node: {in: z, out: a}} {
		if err := l.connect(); err != nil {
			return err
		}
		f.lanes[Direction{link.Name, from}] = l
	}
	return nil
}

func (f *Fabric) addWirePort(end plan.End) (index int, err error) {
	port, err := f.addPort(f.Namespaces[end.Node], end.Interface, end.MAC)
	if err != nil {
		return 0, err
	}
	return port.Attrs().Index, addIngressQdisc(port.Attrs().Index)
}

func addIngressQdisc(index int) error {
	qdisc := &netlink.Ingress{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: index, Handle: ingressQdisc, Parent: netlink.HANDLE_INGRESS}}
	if err := netlink.QdiscAdd(qdisc); err != nil {
		return missing("sch_ingress", err)
	}
	return nil
}

// filter matches every frame, since it has no selector.
func (l *lane) filter() *netlink.U32 {
	return &netlink.U32{FilterAttrs: netlink.FilterAttrs{LinkIndex: l.in, Parent: ingressQdisc, Priority: 1 + l.priority, Protocol: unix.ETH_P_ALL}}
}

func (l *lane) connect() error {
	filter := l.filter()
	filter.Actions = []netlink.Action{netlink.NewMirredAction(l.out)}
	if err := netlink.FilterAdd(filter); err != nil {
		return fmt.Errorf("the kernel refused a tc filter: %w; load its modules with \"sudo modprobe -a cls_u32 act_mirred\"", err)
	}
	return nil
}

// SetCut cuts or heals one direction of a link, which must exist.
func (f *Fabric) SetCut(d Direction, cut bool) (err error) {
	l := f.lanes[d]
	switch {
	case l.cut == cut:
		return nil
	case cut:
		err = netlink.FilterDel(l.filter())
	default:
		err = l.connect()
	}
	if err != nil {
		return fmt.Errorf("link %q: %w", d.Link, err)
	}
	l.cut = cut
	return nil
}

// IsCut reports whether one direction of a link, which must exist, is cut.
func (f *Fabric) IsCut(d Direction) bool { return f.lanes[d].cut }

// DefaultMTU is that of every interface.
const DefaultMTU = 1500

// SetMTU makes one direction of a link, which must exist, drop larger frames.
// The routers' own interfaces keep theirs.
func (f *Fabric) SetMTU(d Direction, mtu int) error {
	const vlanTag = 4 // The kernel leaves room for one beyond the MTU.
	if mtu != DefaultMTU {
		mtu -= vlanTag
	}
	if err := netlink.LinkSetMTU(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: f.lanes[d].in}}, mtu); err != nil {
		return fmt.Errorf("link %q: %w", d.Link, err)
	}
	return nil
}
