package lsp

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
)

// reflectorList is in no intent. It has an entry for each agent that reflects, by node.
const reflectorList = "reflectors"

// What a reflector allows unless it is told otherwise.
const (
	usualReflectorInterval = 10 * time.Millisecond
	usualReflectorRate     = 20_000
	mostReflectorRate      = 1_000_000
)

// roomForRate allows for jitter, and for the sessions of an LSP's further next hops.
const roomForRate = 4

type reflectorEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Reflector

func reflectorRef(node string) compile.Ref { return compile.Ref{List: reflectorList, Name: node} }

func (l *compiled) needsReflector() bool {
	return l != nil && l.RoundTrip != nil && l.RoundTrip.Turn == correlate.ReflectedByAgent
}

// planReflectors derives the reflector of each agent whose S-BFD LSPs have changed.
func (p *planner) planReflectors() {
	arriving := map[string][]*compiled{}
	for _, old := range p.replaced {
		if old.needsReflector() {
			p.MarkDue(reflectorRef(old.Egress))
		}
	}
	for _, l := range p.lsps {
		if l.needsReflector() {
			p.MarkDue(reflectorRef(l.Egress))
			arriving[l.Egress] = append(arriving[l.Egress], l)
		}
	}
	for _, r := range p.Due(reflectorList) {
		lsps := arriving[r.Name]
		for l := range p.was.reflected.All(r.Name) {
			if _, changed := p.lsps[l.ID.Name]; !changed {
				lsps = append(lsps, l)
			}
		}
		if len(lsps) == 0 {
			p.Derive(r, nil)
			continue
		}
		f := &compile.Footprint{Sources: []compile.Ref{compile.NodeRef(r.Name)}}
		if p.OK(f.Put(r.Name, compile.BFDPath().Child("reflector"), p.reflector(r.Name, lsps))) {
			p.Derive(r, f)
		}
	}
}

// reflector returns one that answers the ingresses of some LSPs, and nobody else.
func (p *planner) reflector(node string, lsps []*compiled) *reflectorEntry {
	out := &reflectorEntry{Discriminators: []uint32{lsps[0].RoundTrip.Discriminator}}
	sources, labels := map[netip.Addr]bool{}, map[uint32]bool{}
	interval, rate, inUDP := usualReflectorInterval, 0.0, false
	for _, l := range lsps {
		sources[l.RoundTrip.Source] = true
		for _, label := range l.egressLabels() {
			labels[uint32(label)] = true
		}
		interval = min(interval, l.profile.Interval)
		rate += roomForRate / l.profile.Interval.Seconds()
		inUDP = inUDP || l.endsTunnel
	}
	for _, source := range slices.SortedFunc(maps.Keys(sources), netip.Addr.Compare) {
		out.AllowFrom = append(out.AllowFrom, *hostPrefix(source))
	}
	for _, ipv6 := range [...]bool{false, true} {
		if addr := p.Node(node).Address(ipv6); addr.IsValid() {
			out.SourceAddrs = append(out.SourceAddrs, addr.String())
		}
	}
	out.Labels = slices.Sorted(maps.Keys(labels))
	out.MplsInUdp = yangleaf.Optional(inUDP)
	if interval < usualReflectorInterval {
		out.RequiredMinRxInterval = new(uint32(interval.Microseconds()))
	}
	if rate > usualReflectorRate {
		// In whole steps, since the sum's last digits depend on the order of the LSPs.
		out.Rate = new(uint32(min(mostReflectorRate, (int(rate+0.5)/usualReflectorRate+1)*usualReflectorRate)))
	}
	return out
}
