package vrf

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// loopbackIndex is that of lo, in every network namespace.
const loopbackIndex = 1

// Inherited returns the name of the VRF that `ip vrf exec` binds each new socket of
// this process to. It is empty if there is none.
func Inherited() string {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return "" // Whoever needs a socket will say so.
	}
	defer unix.Close(fd)
	index, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX)
	if err != nil || index == 0 {
		return ""
	}
	link, err := netlink.LinkByIndex(index)
	if err != nil || link.Type() != "vrf" {
		return ""
	}
	return link.Attrs().Name
}

// find returns the index that the VRF has now.
func (v *VRF) find() (int, error) {
	link, err := netlink.LinkByName(v.name)
	if _, missing := errors.AsType[netlink.LinkNotFoundError](err); missing {
		return 0, &UnusableError{fmt.Sprintf("VRF %q does not exist", v.name), "make it, or set management-vrf to one that `ip vrf show` lists"}
	}
	switch {
	case err != nil:
		return 0, fmt.Errorf("look for VRF %q: %w", v.name, err)
	case link.Type() != "vrf":
		return 0, &UnusableError{fmt.Sprintf("interface %q is not a VRF", v.name), remedyForOther(link)}
	case link.Attrs().Flags&net.FlagUp == 0:
		return 0, &UnusableError{fmt.Sprintf("VRF %q is down", v.name), "bring it up with `ip link set " + v.name + " up`"}
	}
	return link.Attrs().Index, nil
}

func remedyForOther(link netlink.Link) string {
	if index := link.Attrs().MasterIndex; index != 0 {
		if master, err := netlink.LinkByIndex(index); err == nil && master.Type() == "vrf" {
			return fmt.Sprintf("set management-vrf to %q, the VRF that it is in", master.Attrs().Name)
		}
	}
	return "set management-vrf to one that `ip vrf show` lists"
}

// hasAddress reports whether the VRF's own interface has an address.
func hasAddress(index int, ip netip.Addr) bool {
	// If the list cannot be had, the caller's next attempt asks again.
	addresses, _ := netlink.AddrList(&netlink.Vrf{LinkAttrs: netlink.LinkAttrs{Index: index}}, netlink.FAMILY_ALL)
	return slices.ContainsFunc(addresses, func(a netlink.Addr) bool { return a.IP.Equal(ip.AsSlice()) })
}

// bindToDevice confines a socket to an interface or a VRF.
func bindToDevice(socket syscall.RawConn, index int) error {
	return control(socket, func(fd int) error {
		// To bind a socket that `ip vrf exec` has bound takes CAP_NET_RAW, even to the same VRF.
		if bound, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX); err == nil && bound == index {
			return nil
		}
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, index)
	})
}

// allowAbsentAddress lets a socket of either family listen on an address that no
// interface has yet.
func allowAbsentAddress(socket syscall.RawConn) error {
	return control(socket, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1) })
}

func control(socket syscall.RawConn, set func(fd int) error) error {
	var setErr error
	err := socket.Control(func(fd uintptr) { setErr = set(int(fd)) })
	return errors.Join(err, setErr)
}
