package discovery

import (
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// traceHop is a router that a trace has passed.
type traceHop struct {
	node string
	// downstreams are the addresses of its next hops, if it gave any.
	downstreams []netip.Addr
}

// followTrace finds the routers that answered a trace, and the links between those that follow
// each other.
func (f *finder) followTrace(trace Trace) {
	if f.routers[trace.From] == nil {
		return
	}
	previous := traceHop{node: trace.From}
	for _, answer := range trace.Answers {
		if answer.Lost || !isGlobal(answer.From) {
			previous = traceHop{}
			continue
		}
		arrival := arrivalAddress(previous, answer)
		// A path that moves during a trace puts routers in a row that are not neighbours.
		if isGlobal(answer.Interface) && len(previous.downstreams) > 0 && !slices.Contains(previous.downstreams, answer.Interface) {
			previous = traceHop{}
		}
		node := f.responder(answer.From, arrival)
		if f.routers[previous.node] != nil && node != "" && node != previous.node {
			node = f.followHop(previous.node, node, arrival)
		}
		previous = traceHop{node: node}
		for _, d := range answer.Downstreams {
			if isGlobal(d.Address) {
				previous.downstreams = append(previous.downstreams, d.Address)
			}
		}
	}
}

// arrivalAddress returns the responder's address on the link that the request came by, if that is known.
func arrivalAddress(previous traceHop, answer *probe.Answer) netip.Addr {
	switch {
	case isGlobal(answer.Interface):
		return answer.Interface
	case slices.Contains(previous.downstreams, answer.From):
		return answer.From
	case len(previous.downstreams) == 1:
		return previous.downstreams[0]
	}
	return netip.Addr{}
}

// responder returns the node that has answered, which may be a new one, or "".
func (f *finder) responder(from, arrival netip.Addr) string {
	if owner, known := f.owners[from]; known && owner == "" {
		return f.owners[arrival]
	}
	node := f.identify(from, arrival)
	if node == "" {
		node = f.reveal(from)
	}
	if node == "" {
		return ""
	}
	f.addAliases(node, from, arrival)
	if router := f.routers[node]; router.Revealed && len(router.Loopbacks) == 0 && from != arrival {
		router.Loopbacks = []Loopback{{Address: from}}
	}
	return node
}

// followHop records the link between two routers of a trace. It returns the name that the second
// has afterwards.
func (f *finder) followHop(from, to string, arrival netip.Addr) string {
	if owner := f.owners[arrival]; owner != to {
		arrival = netip.Addr{}
	}
	switch {
	case f.reports(from) && f.reports(to): // Their own reports have it.
	case f.reports(from):
		return f.joinAgent(from, to, f.portTowards(from, arrival), arrival)
	case f.reports(to):
		f.joinAgent(to, from, f.portWith(to, arrival), netip.Addr{})
	default:
		f.recordGlimpse(Link{A: End{Node: from}, Z: End{Node: to, Address: arrival}, Confirmed: true})
	}
	return to
}

// joinAgent takes it that a node is next to an agent, on a port and at an address if those are
// known. If the agent has only one router there, the two are the same. It returns the node's name.
func (f *finder) joinAgent(agent, node string, on *port, addr netip.Addr) string {
	if !addr.IsValid() {
		if p, g := f.onlyGateway(agent, on); g != nil {
			on, addr = p, g.addresses[0]
			node = f.unite(f.unite(node, f.recordedPeer(p, g)), f.identify(g.addresses...))
			f.addAliases(node, g.addresses...)
		}
	}
	if on != nil && node != agent {
		f.recordGlimpse(linkTo(on, node, addr))
	}
	return node
}

// onlyGateway returns the router without an agent that an agent has on a port, or else on any
// that faces the core. It returns nil unless there is just one.
func (f *finder) onlyGateway(agent string, on *port) (at *port, only *gateway) {
	for _, p := range f.ports {
		if p.node != agent || on != nil && p != on {
			continue
		}
		for _, g := range f.gatewaysOn(p) {
			if on == nil && !carriesLSPs(p, g) {
				continue
			}
			if only != nil {
				return nil, nil
			}
			at, only = p, g
		}
	}
	return at, only
}

// portTowards returns the port of an agent that an address is across, or nil.
func (f *finder) portTowards(agent string, addr netip.Addr) *port {
	return f.onlyPort(agent, func(p *port) bool { return addr.IsValid() && (hasSubnetOf(p, addr) || p.routesTo(addr)) })
}

// portWith returns the port of an agent that has an address, or nil.
func (f *finder) portWith(agent string, addr netip.Addr) *port {
	return f.onlyPort(agent, func(p *port) bool { return hasAddress(p.Interface, addr) })
}

func (f *finder) onlyPort(agent string, fits func(*port) bool) (only *port) {
	for _, p := range f.ports {
		if p.node == agent && fits(p) {
			if only != nil {
				return nil
			}
			only = p
		}
	}
	return only
}
