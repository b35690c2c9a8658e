package netstate

import (
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// neighbour is an entry of the kernel's neighbour table.
type neighbour struct {
	mac   frame.MAC
	known bool
	// tended is set where the kernel needs no prompting to keep it current.
	tended bool
	// used is set once a session has asked for it since the last dump.
	used bool
}

func (k *Kernel) refreshNeighbours(table []netlink.Neigh) {
	const tended = unix.NUD_REACHABLE | unix.NUD_PERMANENT | unix.NUD_NOARP | unix.NUD_INCOMPLETE | unix.NUD_DELAY | unix.NUD_PROBE

	// A next hop that stops answering keeps its last address. Its sessions
	// then go on sending, and report the path that failed.
	fresh := make(map[scoped]*neighbour)
	for key, n := range k.neighbours {
		if n.used && n.known {
			fresh[key] = &neighbour{mac: n.mac, known: true}
		}
	}
	for _, entry := range table {
		key := scoped{addrOf(entry.IP), int32(entry.LinkIndex)}
		n := fresh[key]
		if n == nil {
			n = new(neighbour)
			fresh[key] = n
		}
		n.tended = entry.State&tended != 0
		if len(entry.HardwareAddr) == len(n.mac) && entry.State&(unix.NUD_FAILED|unix.NUD_INCOMPLETE) == 0 {
			n.mac, n.known = frame.MAC(entry.HardwareAddr), true
		}
	}
	k.neighbours = fresh
}

// Neighbour resolves a next hop, on the named interface or else on the one that
// it is connected to.
func (k *Kernel) Neighbour(name string, addr netip.Addr) (frame.Neighbour, error) {
	if name == "" {
		r := k.route(scoped{addr: addr})
		if r.err != nil || !r.direct || k.IsLocal(addr) {
			return frame.Neighbour{}, fmt.Errorf("next hop %v is not on a connected subnet", addr)
		}
		name = k.byIndex[r.ifindex].name
	}
	iface, err := k.Interface(name)
	if err != nil || k.byName[name].flags&unix.IFF_NOARP != 0 && iface.PointToPoint {
		return frame.Neighbour{Ifindex: iface.Index}, err
	}

	key := scoped{addr, iface.Index}
	n := k.neighbours[key]
	if n == nil {
		n = new(neighbour)
		k.neighbours[key] = n
	}
	n.used = true
	if !n.tended {
		// Our frames bypass the table, so the kernel does not know that the
		// entry is in use, and would neither resolve nor confirm it.
		if n.tended = true; !n.known {
			k.resolving.Store(true)
		}
		err = k.handle.NeighSet(&netlink.Neigh{LinkIndex: int(iface.Index), IP: addr.AsSlice(), Flags: unix.NTF_USE})
	}
	switch {
	case n.known:
		return frame.Neighbour{Ifindex: iface.Index, MAC: n.mac, From: k.byName[name].mac}, nil
	case err != nil:
		return frame.Neighbour{}, fmt.Errorf("resolve next hop %v on %q: %w", addr, name, err)
	}
	return frame.Neighbour{}, fmt.Errorf("next hop %v has not answered on %q", addr, name)
}
