package pseudowire

import (
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
)

func (p *wire) show(ends correlate.Ends) {
	status := yangleaf.Enum[model.E_PathpulseNetwork_PseudowireStatus](p.Status)
	if p.Status == correlate.Up && p.Impaired {
		status = model.PathpulseNetwork_PseudowireStatus_circuit_down
	}
	p.watcher.View.PutState(view.Entry(pseudowireList, p.ID.Name), &model.PathpulseNetwork_Network_Pseudowires_State{
		Status:    status,
		Detail:    yangleaf.Optional(p.Detail),
		Since:     yangleaf.Time(p.Since),
		CcType:    new(uint8(p.spec.Channel.CC)),
		CvType:    yangleaf.Enum[model.E_PathpulseVccv_CvType](p.spec.Channel.CV.Name()),
		Selection: &p.spec.Selection,
		A:         endState(ends.Ingress),
		Z:         (*model.PathpulseNetwork_Network_Pseudowires_State_Z)(endState(ends.Egress)),
	})
}

func endState(s *bus.Session) *model.PathpulseNetwork_Network_Pseudowires_State_A {
	if s == nil || s.State == bus.Stale {
		return nil
	}
	return &model.PathpulseNetwork_Network_Pseudowires_State_A{
		Defect:    yangleaf.Enum[model.E_PathpulseVccv_Defect](s.Pseudowire.Defect),
		Circuit:   yangleaf.Enum[model.E_PathpulseVccv_CircuitState](s.Pseudowire.Circuit),
		Bandwidth: yangleaf.Optional(s.Pseudowire.Bandwidth),
	}
}
