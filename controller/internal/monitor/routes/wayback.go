package routes

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/forwarding"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/join"
	"github.com/pathpulse/pathpulse/internal/network"
)

// followWayBack gives a round trip the way by which its egress's packets are routed back, as far as
// current tables show it. It returns the entries that this depends on.
func (s *Sources) followWayBack(now time.Time) (read []join.Read) {
	p := s.path
	if !p.IsRoundTrip() {
		return nil
	}
	var sure []network.Hop
	var rest correlate.RoutedBack
	if to := s.method.RoutedBackTo; to.IsValid() {
		sure, rest, read = s.finder.walkRoutes(p.Egress, p.Ingress, to)
	} else {
		rest.UnseenFrom = []string{p.Egress}
	}
	p.SetRoutedBack(sure, rest, now)
	s.finder.table.SetBack(p, sure, now)
	return read
}

// walkRoutes follows each router's route to an address of another. Hops are sure until the way first forks.
func (f *Finder) walkRoutes(from, to string, addr netip.Addr) (sure []network.Hop, rest correlate.RoutedBack, read []join.Read) {
	key := forwarding.FEC{Prefix: netip.PrefixFrom(addr, addr.BitLen())}.Key()
	forked := false
	reached := []string{from}
	for i := 0; i < len(reached); i++ {
		router := f.routers.Get(reached[i])
		read = append(read, join.Read{Router: router, Key: key})
		hops, whole := hopsOf(router, key)
		if !whole {
			rest.UnseenFrom = append(rest.UnseenFrom, router.Name)
		}
		forked = forked || !whole || len(hops) > 1
		for _, hop := range hops {
			if forked {
				rest.Branches = append(rest.Branches, hop)
			} else {
				sure = append(sure, hop)
			}
			if hop.To != to && !slices.Contains(reached, hop.To) {
				reached = append(reached, hop.To)
			}
		}
	}
	return sure, rest, read
}

// hopsOf returns those of a router's entry, and whether they are known to be all.
func hopsOf(router *forwarding.Router, key forwarding.Key) (hops []network.Hop, whole bool) {
	entry, _ := router.Entry(key)
	if current, _ := router.Current(); !current {
		return nil, false
	}
	for _, next := range entry.NextHops {
		if hop, known := router.Hop(next); known {
			hops = append(hops, hop)
		}
	}
	return hops, len(hops) > 0 && len(hops) == len(entry.NextHops)
}
