package survey

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// forgetAfter is how long a neighbour stays listed while it is missing and others are not.
const forgetAfter = 3 * time.Minute

// neighbours are the routers on one interface. The kernel forgets them when the link fails or
// falls idle, which says nothing of how it is cabled. So one goes only if another is there.
type neighbours []neighbour

type neighbour struct {
	// It has either or both.
	addr netip.Addr
	mac  frame.MAC
	// nextHop is set once a reported route has led to it.
	nextHop bool
	// seen is when it was last listed, or its link had no carrier.
	seen time.Time
}

func (ns neighbours) update(l *frame.Link, nextHops []netip.Addr, now time.Time) neighbours {
	before := slices.Clone(ns)
	present := map[frame.MAC]bool{}
	replaced := false
	for addr, mac := range l.Routers {
		i := slices.IndexFunc(ns[:len(before)], func(n neighbour) bool { return n.addr == addr })
		if i < 0 {
			i = len(ns)
			ns = append(ns, neighbour{addr: addr})
		}
		n := &ns[i]
		n.mac = cmp.Or(mac, n.mac)
		n.nextHop = n.nextHop || slices.Contains(nextHops, addr)
		n.seen = now
		if mac != (frame.MAC{}) {
			present[mac] = true
			replaced = replaced || !slices.ContainsFunc(before, func(n neighbour) bool { return n.mac == mac })
		}
	}
	if !l.Carrier {
		for i := range ns {
			ns[i].seen = now
		}
	}
	ns = slices.DeleteFunc(ns, func(n neighbour) bool {
		missing := n.seen.Before(now) && len(l.Routers) > 0
		return missing && !present[n.mac] && (replaced || now.Sub(n.seen) > forgetAfter)
	})
	slices.SortFunc(ns, neighbour.compare)
	return first(ns, mostNeighbours)
}

// compare puts next hops first.
func (n neighbour) compare(o neighbour) int {
	switch {
	case n.nextHop == o.nextHop:
		return n.addr.Compare(o.addr)
	case n.nextHop:
		return -1
	}
	return 1
}
