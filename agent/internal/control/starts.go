package control

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// starts indexes the LSPs that start here. Of several that look alike, a
// return-path comes before an ingress's, and then the first name.
type starts struct {
	byFEC    map[lspping.FEC]*spec.LSP
	byLabels map[string]*spec.LSP
	byTop    map[mpls.Label]*spec.LSP
	// routed are those whose labels are the kernel's.
	routed []*spec.LSP
}

func (p *Plane) lsps() *starts {
	if p.starts != nil {
		return p.starts
	}
	p.starts = &starts{map[lspping.FEC]*spec.LSP{}, map[string]*spec.LSP{}, map[mpls.Label]*spec.LSP{}, nil}
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(p.config.Ingress))) {
		p.starts.add(&p.config.Ingress[name].LSP)
	}
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(p.config.Returns))) {
		p.starts.add(p.config.Returns[name])
	}
	return p.starts
}

func (s *starts) add(l *spec.LSP) {
	s.byFEC[l.FEC], s.byLabels[l.Labels] = l, l
	if tunnel := lspping.TunnelOf(l.FEC); tunnel != nil {
		s.byFEC[tunnel] = l
	}
	if l.Unresolved() {
		s.routed = append(s.routed, l)
	}
	if len(l.Push.Labels) > 0 {
		s.byTop[l.Push.Labels[0]] = l
	}
}

// named returns the LSP that a FEC stands for, or nil.
func (s *starts) named(fec lspping.FEC) *spec.LSP {
	for _, spelling := range lspping.Spellings(fec) {
		if l := s.byFEC[spelling]; l != nil {
			return l
		}
	}
	return nil
}
