package tree

import (
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
)

// mayPoll reports whether the tree's head is to keep asking its tails, if its agent can.
func (d *draft) mayPoll() bool { return d.head.HasAgent() && d.in.GetTailTimeout() > 0 }

// placePolling has a head keep asking its tails. An agent of the first release cannot.
func (p planner) placePolling(d *draft, out *headEntry) {
	d.Polls = d.mayPoll() && d.head.Has(bus.TailPolling)
	if !d.Polls {
		return
	}
	out.TailTimeout = new(d.in.GetTailTimeout())

	others := make(map[netip.Addr][]netip.Addr)
	users := make(map[netip.Addr]int)
	for _, tail := range d.Tails {
		if !tail.Address.IsValid() {
			continue
		}
		users[tail.Address]++
		others[tail.Address] = p.otherAddresses(d, &tail)
		for _, address := range others[tail.Address] {
			users[address]++
		}
	}
	for tail, addresses := range others {
		entry := out.GetOrCreateTail(tail.String())
		for _, address := range addresses {
			if users[address] == 1 { // An answer from a shared one could be anybody's.
				entry.OtherAddresses = append(entry.OtherAddresses, address.String())
			}
		}
	}
}

// otherAddresses returns those that a tail with no agent may answer from, besides the one that it
// is known by: the node's, and that of the link on which the tree reaches it.
func (p planner) otherAddresses(d *draft, tail *Tail) []netip.Addr {
	node := p.Node(tail.Egress)
	if node.HasAgent() {
		return nil
	}
	addresses := slices.Clone(node.Addresses)
	if len(tail.Hops) > 0 {
		_, end := p.Ends(tail.Hops[len(tail.Hops)-1])
		addresses = append(addresses, end.Address)
	}
	addresses = slices.DeleteFunc(addresses, func(a netip.Addr) bool {
		return a == tail.Address || !a.IsGlobalUnicast() || a.Is6() != d.ipv6
	})
	slices.SortFunc(addresses, netip.Addr.Compare)
	return slices.Compact(addresses)
}
