package pseudowire

import (
	"fmt"
	"strings"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Diagnosers implements paths.Kind.
func (w *watcher) Diagnosers() []correlate.Diagnoser {
	return []correlate.Diagnoser{
		{Stage: correlate.Unexplained, Kind: network.Pseudowire, Diagnose: correlate.ByCause(correlate.PseudowireFault, lossCause)},
		{Stage: correlate.Impaired, Kind: network.Pseudowire, Diagnose: correlate.ByCause(correlate.CircuitFault, w.circuitCause)},
	}
}

func lossCause(o *correlate.Observation) correlate.Cause {
	switch {
	case o.Failure.Mismatch:
		return typeMismatch{a: o.Ingress, z: o.Egress}
	case o.Failure.Keyless:
		return correlate.NoKey{From: o.Ingress, To: o.Egress}
	case o.Failure.Direction == correlate.Return:
		return loss{from: o.Egress, to: o.Ingress, oneWay: true, overMPLS: o.RidesOn != nil}
	}
	return loss{from: o.Ingress, to: o.Egress, oneWay: o.Failure.Direction == correlate.Forward, overMPLS: o.RidesOn != nil}
}

type typeMismatch struct {
	correlate.NoSuspects
	a, z string
}

func (c typeMismatch) Sentence() string {
	return fmt.Sprintf("%s and %s use different VCCV types; check the pseudowire's config at both", c.a, c.z)
}

// loss is traffic that nothing beneath the pseudowire has dropped.
type loss struct {
	correlate.NoSuspects
	from, to         string
	oneWay, overMPLS bool
}

func (c loss) Sentence() string {
	ends := fmt.Sprintf("between %s and %s", c.from, c.to)
	if c.oneWay {
		ends = fmt.Sprintf("from %s to %s", c.from, c.to)
	}
	if c.overMPLS {
		return "Pseudowire traffic " + ends + " is lost, and no LSP or link explains it; check the pseudowire labels"
	}
	return "Pseudowire traffic " + ends + " is lost, and no link explains it; check IP routing, session IDs and cookies"
}

// circuits holds a pseudowire's attachment circuits that do not work. Unused places come last.
type circuits [2]struct {
	node  string
	state bus.Circuit
}

func (w *watcher) circuitCause(o *correlate.Observation) correlate.Cause {
	return paths.Find[*wire](w.Paths, o.ID).circuits
}

// note adds a node's circuit, unless its state is empty.
func (c *circuits) note(node string, state bus.Circuit) {
	if state != "" {
		free := &c[len(c.Suspects())]
		free.node, free.state = node, state
	}
}

func (c circuits) Sentence() string { return "A customer's port has failed: " + c.describe() }

func (c circuits) Suspects() (nodes []string) {
	for _, circuit := range c {
		if circuit.state != "" {
			nodes = append(nodes, circuit.node)
		}
	}
	return nodes
}

func (c circuits) describe() string {
	var parts []string
	for _, circuit := range c {
		if circuit.state == bus.CircuitDown {
			parts = append(parts, "at "+circuit.node+" is down")
		} else if circuit.state != "" {
			parts = append(parts, "at "+circuit.node+" cannot send")
		}
	}
	if parts == nil {
		return ""
	}
	return "the attachment circuit " + strings.Join(parts, ", and the one ")
}
