package netsim

import "slices"

// fullTTL is the TTL that packets are sent with.
const fullTTL = 255

// arrival is where a packet ends, and after how many hops. It is zero for one that is lost.
type arrival struct {
	port *port
	hops int
}

func (a arrival) isAt(r *Router) bool { return a.port != nil && a.port.router == r }

// balance picks one of the equal-cost next hops, always the same for a flow.
func (r *Router) balance(nextHops []*port, flow uint32) *port {
	if len(nextHops) == 0 {
		return nil
	}
	hash := (uint64(flow)<<16 + uint64(r.index) + 1) * 0x9e3779b97f4a7c15
	hash = (hash ^ hash>>32) * 0x9e3779b97f4a7c15
	return nextHops[(hash>>32)%uint64(len(nextHops))]
}

// sendLabelled follows a packet into an LSP, until it reaches the egress or its TTL runs out.
// Its destination is in 127/8, so no router passes it on without a label (RFC 5884 §7).
func (n *Network) sendLabelled(out *port, egress *Router, flow uint32, ttl int) arrival {
	if out != nil && !slices.Contains(out.router.table[egress.index].labelled, out) {
		ttl = 1
	}
	for hops := 1; out != nil; hops++ {
		if !out.delivers() {
			out.link.Drops++
			break
		}
		n.passBy(out)
		at := out.far.router
		if at == egress || hops == ttl {
			return arrival{out.far, hops}
		}
		if ttl == fullTTL && hops > len(n.Routers) { // It is in a loop.
			break
		}
		out = at.balance(at.table[egress.index].switched, flow)
	}
	return arrival{}
}

// sendRouted follows an IP packet. If a link drops it, that is returned too.
func (n *Network) sendRouted(from, to *Router, flow uint32) (delivered bool, droppedBy *Link) {
	for range n.Routers { // Any more hops would be a loop.
		if from == to {
			return !to.off, nil
		}
		out := from.balance(from.table[to.index].routed, flow)
		if out == nil {
			break
		}
		if !out.delivers() {
			return false, out.link
		}
		n.passBy(out)
		from = out.far.router
	}
	return false, nil
}

func (n *Network) routes(from, to *Router, flow uint32) bool {
	delivered, _ := n.sendRouted(from, to, flow)
	return delivered
}
