package pseudowire

import (
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/internal/network"
)

// watcher is the kind's part in a monitor. Both ends' sessions have the pseudowire's name.
type watcher struct {
	monitor.Parts
	paths.ByName
	figures view.FigureTable
}

// wire is a monitored pseudowire, with a as its ingress and z as its egress.
type wire struct {
	paths.Path
	watcher  *watcher
	spec     *Spec
	circuits circuits
}

func newWatcher(parts monitor.Parts) paths.Kind {
	return &watcher{Parts: parts, ByName: paths.ByName{Table: parts.Paths, Kind: network.Pseudowire}, figures: newFigures(parts.View)}
}

// Set implements paths.Kind.
func (w *watcher) Set(name string, entry intended.Entry, now time.Time) {
	spec, _ := entry.(*Spec)
	p := paths.Find[*wire](w.Paths, network.PseudowireID(name))
	if p != nil && (spec == nil || spec.Ingress != p.Ingress || spec.Egress != p.Egress) {
		w.Paths.Remove(&p.Path)
		w.View.RemoveState(view.Entry(pseudowireList, name))
		p = nil
	}
	if spec == nil {
		return
	}
	if p == nil {
		p = &wire{watcher: w}
		p.Init(p, w.Paths.End(spec.Ingress, bus.PseudowireEnd, name), w.Paths.End(spec.Egress, bus.PseudowireEnd, name))
	}
	p.spec = spec
	p.Properties = correlate.Properties{TwoWay: true}
	if spec.Carriers != (correlate.Carriers{}) {
		p.RidesOn = &spec.Carriers
	}
	w.Paths.Place(&p.Path, &spec.Path, now)
	w.Paths.SetBack(&p.Path, spec.Back, now)
}

// Join works out the state from both ends. A circuit that is down leaves the session up.
func (p *wire) Join(now time.Time) {
	ends := p.watcher.Paths.ShowEnds(&p.Path)
	p.Observation.Join(ends, lostDirection(ends), now)

	before := p.circuits
	p.circuits = circuits{}
	if p.Status != correlate.AdminDown {
		p.circuits.note(p.Ingress, circuitOf(ends.Ingress, ends.Egress))
		p.circuits.note(p.Egress, circuitOf(ends.Egress, ends.Ingress))
	}
	p.Impaired = p.circuits != circuits{}
	if p.Status == correlate.Up {
		p.Detail = p.circuits.describe()
		if p.circuits != before {
			p.Since = now
		}
	} else {
		p.Detail = fmt.Sprintf("%s: %s; %s: %s", p.Ingress, correlate.DescribeEnd(ends.Ingress), p.Egress, correlate.DescribeEnd(ends.Egress))
	}
	p.show(ends)
}

// circuitOf takes an end's own word for its circuit, or else what its peer is signalled.
func circuitOf(own, peer *bus.Session) bus.Circuit {
	switch {
	case own != nil && own.State != bus.Stale && own.Pseudowire.Circuit == bus.CircuitUp:
		return ""
	case own != nil && own.State != bus.Stale:
		return own.Pseudowire.Circuit
	case peer == nil || peer.State != bus.Up:
		return ""
	}
	return map[bus.Defect]bus.Circuit{bus.ReceiveDefect: bus.CircuitDown, bus.TransmitDefect: bus.CircuitDormant}[peer.Pseudowire.Defect]
}

// lostDirection goes by the defect states of the ends that are down.
func lostDirection(e correlate.Ends) correlate.Direction {
	has := func(s *bus.Session, d bus.Defect) bool {
		return s != nil && correlate.SessionFailed(s) && s.Pseudowire.Defect == d
	}
	there := has(e.Egress, bus.ReceiveDefect) || e.Egress == nil && has(e.Ingress, bus.TransmitDefect)
	back := has(e.Ingress, bus.ReceiveDefect) || e.Ingress == nil && has(e.Egress, bus.TransmitDefect)
	return correlate.LostDirection(there, back)
}
