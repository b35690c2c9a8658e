package monitor

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

// entrance is how an ingress sends into an LSP.
type entrance struct {
	labels, iface string
	nextHop       netip.Addr
}

// followKernel forgets the hops of a path that may have moved. One that has lost its
// route keeps them, since they say which link took it away.
func (m *Monitor) followKernel(p *path, ends correlate.Ends, now time.Time) {
	in := ends.Ingress
	if in == nil || ends.Lacks() != "" {
		return
	}
	is, moved := entrance{in.Labels, in.Interface, in.NextHop}, false
	if is.nextHop.IsValid() || is.labels != "" {
		moved = p.entrance != entrance{} && is != p.entrance
		p.entrance, p.First = is, m.network.firstHop(p.Ingress, is)
	}
	if moved && p.Failed() {
		p.Rerouted(now)
	}
	// Routers further on may have gone round a failure, with no change at the ingress.
	recovered := p.Failed() && in.State == bus.Up && (ends.Egress == nil || ends.Egress.State == bus.Up)
	if (moved || recovered) && !p.hopsGiven() && !p.intent.Multipath {
		if m.forgetHops(p, now); p.Status == correlate.Up {
			m.study(p, now)
		}
	}
}

// studyAcross has the kernel's paths over a link that went down traced again. Routers
// may go round it with neither a fall nor a change at the ingress.
func (m *Monitor) studyAcross(link string, now time.Time) {
	for _, c := range m.network.links[link] {
		for o := range m.network.crossing.All(c.Hop) {
			if p := m.network.paths[o.Name]; p.Learned && p.intent.Kernel && p.Status == correlate.Up {
				m.study(p, now)
			}
		}
	}
}

// firstHop returns the link that an entrance leads onto, if the intent has just one such.
func (n *network) firstHop(from string, e entrance) correlate.Hop {
	var byInterface []correlate.Hop
	for c := range n.leaving.All(from) {
		if c.Address.IsValid() && c.Address == e.nextHop && !c.Address.IsLinkLocalUnicast() {
			return c.Hop
		}
		for _, back := range n.links[c.Link] {
			if back.To == from && back.Interface != "" && back.Interface == e.iface {
				byInterface = append(byInterface, c.Hop)
			}
		}
	}
	if len(byInterface) == 1 {
		return byInterface[0]
	}
	return correlate.Hop{}
}
