package monitor

import (
	"cmp"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
)

func (m *Monitor) setPseudowire(name string, intent *compile.Pseudowire, now time.Time) {
	p := m.network.paths[correlate.PseudowireName(name)]
	if p != nil && (intent == nil || intent.Ingress != p.Ingress || intent.Egress != p.Egress) {
		m.removePath(p)
		p = nil
	}
	if intent == nil {
		return
	}
	p = cmp.Or(p, &path{
		ingress: end{node: m.node(intent.Ingress), kind: bus.PseudowireEnd, name: name},
		egress:  end{node: m.node(intent.Egress), kind: bus.PseudowireEnd, name: name},
	})
	p.wire = intent
	m.placePath(p, intent.Path, intent.AdminDown, now)
}

func (m *Monitor) joinPseudowire(p *path, now time.Time) {
	var found [2]*report
	for i, e := range p.ends() {
		found[i] = m.describe(p, e, e.node.sessions[sessionKey{e.kind, e.name}])
		m.showEnd(e, found[i])
	}
	before := p.Circuits
	if p.Observation = p.NextPseudowire(m.ends(found[0], found[1]), now); p.Circuits != before && p.Status == correlate.Up {
		p.Since = now
	}

	status := p.Status
	if status == correlate.Up && p.Circuits != (correlate.Circuits{}) {
		status = "circuit-down"
	}
	m.tree.put(entry("pseudowires", "name", p.ingress.name).Child("state"), &model.PathpulseNetwork_Network_Pseudowires_State{
		Status: yangleaf.Enum[model.E_PathpulseNetwork_PseudowireStatus](status),
		Detail: yangleaf.Optional(p.Detail), Since: yangleaf.Time(p.Since),
		CcType: new(uint8(p.wire.Channel.CC)), CvType: yangleaf.Enum[model.E_PathpulseVccv_CvType](p.wire.Channel.CV.Name()), Selection: &p.wire.Selection,
		A: endState(found[0]), Z: (*model.PathpulseNetwork_Network_Pseudowires_State_Z)(endState(found[1])),
	})
}

func endState(s *report) *model.PathpulseNetwork_Network_Pseudowires_State_A {
	if s == nil || s.State == bus.Stale {
		return nil
	}
	return &model.PathpulseNetwork_Network_Pseudowires_State_A{
		Defect:    yangleaf.Enum[model.E_PathpulseVccv_Defect](s.Pseudowire.Defect),
		Circuit:   yangleaf.Enum[model.E_PathpulseVccv_CircuitState](s.Pseudowire.Circuit),
		Bandwidth: yangleaf.Optional(s.Pseudowire.Bandwidth),
	}
}
