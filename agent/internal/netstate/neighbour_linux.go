package netstate

import (
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// An entry in a valid state has an address, and one in a current state needs no prompting.
const (
	valid   = unix.NUD_REACHABLE | unix.NUD_PERMANENT | unix.NUD_NOARP | unix.NUD_STALE | unix.NUD_DELAY | unix.NUD_PROBE
	current = valid&^unix.NUD_STALE | unix.NUD_INCOMPLETE
)

// neighbour is what is known of a next hop.
type neighbour struct {
	ifindex int32
	address frame.Address
	known   bool
	// failure is why the kernel would not try to resolve it.
	failure string
}

// resolve reads a next hop's entry, and prompts the kernel if that needs it. Our frames
// bypass the table, so the kernel does not know that the entry is in use, and would
// neither resolve nor confirm it.
func (k *Kernel) resolve(key scoped, last neighbour) neighbour {
	// A next hop that stops answering keeps its last address. Its sessions
	// then go on sending, and report the path that failed.
	n := neighbour{ifindex: key.ifindex, address: last.address, known: last.known}
	state, address := k.fib.neighbour(key)
	if state&current == 0 {
		if err := k.prompt(key); err != nil {
			n.failure = err.Error()
			k.inbox.noteNeighbour(key) // The table may be full for now, and no message will say when it has room.
			k.again.Reset(retryAfter)
		}
		state, address = k.fib.neighbour(key) // Without ARP it is valid at once, and no message says so.
	}
	if state&valid != 0 {
		n.address, n.known = address, true
	}
	if !n.known {
		k.resolving.Store(true)
	}
	return n
}

// prompt has the kernel resolve or confirm a neighbour.
func (k *Kernel) prompt(key scoped) error {
	return k.handle.NeighSet(&netlink.Neigh{LinkIndex: int(key.ifindex), IP: key.addr.AsSlice(), Flags: unix.NTF_USE})
}

// Solicit has the kernel ask for a neighbour's link-layer address, unless it is sure of it.
func (k *Kernel) Solicit(ifindex int32, addr netip.Addr) {
	key := scoped{addr, ifindex}
	if state, _ := k.fib.neighbour(key); state&current == 0 {
		_ = k.prompt(key) // The neighbour then stays unknown, as if it had not answered.
	}
}

// neighbour returns an entry of the kernel's table. One that is not there has no state.
func (f *fib) neighbour(key scoped) (state uint16, address frame.Address) {
	header := netlink.Ndmsg{Family: familyOf(key.addr), Index: uint32(key.ifindex)}
	request := f.request(unix.RTM_GETNEIGH, 0, header.Serialize(), nl.NewRtAttr(unix.NDA_DST, key.addr.AsSlice()))
	answers, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWNEIGH)
	if err != nil || len(answers) == 0 {
		return 0, ""
	}
	_, state, address = parseNeighbour(answers[0])
	return state, address
}

// Neighbour resolves a next hop, on the named interface or else on the one in the VRF that
// it is connected to. A point-to-point interface needs no address. If only the next hop's own
// address is lacking, the error comes with the interface.
func (k *Kernel) Neighbour(vrf frame.VRF, name string, addr netip.Addr) (frame.Neighbour, error) {
	if name == "" {
		name = k.linkTo(vrf, addr).name
	}
	if name == "" {
		return frame.Neighbour{}, fmt.Errorf("next hop %v is not on a connected subnet%s", addr, inVRF(vrf))
	}
	iface, err := k.Interface(name)
	if err != nil || iface.PointToPoint {
		return frame.Neighbour{Ifindex: iface.Index}, err
	}
	if !addr.IsValid() {
		return frame.Neighbour{}, fmt.Errorf("interface %q is not point-to-point: give a next-hop", name)
	}
	switch n := k.neighbours.Get(scoped{addr, iface.Index}); {
	case n.known:
		return frame.Neighbour{Ifindex: iface.Index, From: k.links.named.Get(name).mac, To: n.address}, nil
	case n.failure != "":
		return frame.Neighbour{Ifindex: iface.Index}, fmt.Errorf("resolve next hop %v on %q: %s", addr, name, n.failure)
	}
	return frame.Neighbour{Ifindex: iface.Index}, fmt.Errorf("next hop %v has not answered on %q", addr, name)
}

// linkTo returns the interface that a neighbour is connected to, or none. The route knows best
// which of several that is. But a policy rule may hide it, and labelled frames follow no rules.
func (k *Kernel) linkTo(vrf frame.VRF, addr netip.Addr) link {
	w := k.flows.Get(frame.Flow{To: addr, Ifindex: vrf.Index})
	if w.local {
		return link{}
	}
	if w.refusal == 0 && !w.gateway.IsValid() {
		return k.links.numbered.Get(w.ifindex)
	}
	for _, index := range k.addresses.linksBeside.Get(addr) {
		if l := k.links.numbered.Get(index); l.vrf == vrf.Index {
			return l
		}
	}
	return link{}
}

func inVRF(vrf frame.VRF) string {
	if vrf.Index == 0 {
		return ""
	}
	return fmt.Sprintf(" in VRF %q", vrf.Name)
}
