package correlate

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// PseudowireName returns the name of a pseudowire's path.
func PseudowireName(name string) string { return "pseudowire" + separator + name }

// Carriers are the LSPs beneath a pseudowire, from a to z and back. Either may be unknown.
type Carriers struct{ There, Back string }

// Circuits holds the states of a pseudowire's attachment circuits, where they do not work.
type Circuits struct{ A, Z bus.Circuit }

// NextPseudowire is Next for a pseudowire, whose ends are a as the ingress and z
// as the egress. A circuit that is down leaves its session, and so its status, up.
func (o Observation) NextPseudowire(ends Ends, now time.Time) Observation {
	o = o.Next(ends, now)
	if o.Circuits = (Circuits{circuitOf(ends.Ingress, ends.Egress), circuitOf(ends.Egress, ends.Ingress)}); o.Status == AdminDown {
		o.Circuits = Circuits{}
	}
	if o.Detail = o.Circuits.describe(&o.Path); o.Status != Up {
		o.Detail = fmt.Sprintf("%s: %s; %s: %s", o.Ingress, describeEnd(ends.Ingress), o.Egress, describeEnd(ends.Egress))
	}
	return o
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

func (c Circuits) describe(p *Path) string {
	var parts []string
	for i, state := range []bus.Circuit{c.A, c.Z} {
		if node := []string{p.Ingress, p.Egress}[i]; state == bus.CircuitDown {
			parts = append(parts, "at "+node+" is down")
		} else if state != "" {
			parts = append(parts, "at "+node+" cannot send")
		}
	}
	if parts == nil {
		return ""
	}
	return "the attachment circuit " + strings.Join(parts, ", and the one ")
}

// pseudowireDirection goes by the defect states of the ends that are down.
func (e Ends) pseudowireDirection() Direction {
	has := func(s *bus.Session, d bus.Defect) bool { return s != nil && failed(s) && s.Pseudowire.Defect == d }
	there := has(e.Egress, bus.ReceiveDefect) || e.Egress == nil && has(e.Ingress, bus.TransmitDefect)
	back := has(e.Ingress, bus.ReceiveDefect) || e.Ingress == nil && has(e.Egress, bus.TransmitDefect)
	switch {
	case there && back:
		return BothWays
	case there:
		return Forward
	case back:
		return Return
	}
	return Unknown
}

// suspectCarriers returns the LSPs that could have caused a pseudowire's failure.
func (o *Observation) suspectCarriers() []string {
	switch {
	case o.Failure.blameless():
		return nil
	case o.Failure.Direction == Forward, o.SendError.Node == o.Ingress:
		return []string{o.Carriers.There}
	case o.Failure.Direction == Return, o.SendError.Node == o.Egress:
		return []string{o.Carriers.Back}
	}
	return []string{o.Carriers.There, o.Carriers.Back}
}

// loses reports whether an LSP is known not to deliver.
func (o *Observation) loses() bool {
	return o.Failed() && !o.lostOnlyReturn() && !o.Failure.blameless() || o.Status == Misforwarding || o.Status == BootstrapFailed && o.NoWayBack == ""
}

// triagePseudowire leaves a failed one to its LSPs, unless they have had the time
// to fail too and have not.
func (d *diagnoser) triagePseudowire(o *Observation) {
	own := true
	for _, name := range o.suspectCarriers() {
		switch lsp := d.network.Observation(name); {
		case lsp == nil:
		case lsp.loses() || d.losing[name]:
			d.carried = append(d.carried, o)
			return
		case !d.clock.reached(o.Failure.At.Add(lsp.Detection + reportDelay)),
			lsp.Since.After(o.Failure.At) && lsp.Status == Up && !d.clock.reached(lsp.Since.Add(Recovery)):
			own = false
		}
	}
	switch {
	case !own:
	case d.beganWithSendError(o):
		d.triageUnsent(o)
	default:
		d.broken = append(d.broken, o)
	}
}

// addCarried lists each pseudowire in the finding of the LSP that took it down.
// One whose LSP is in none yet waits with it.
func (d *diagnoser) addCarried() {
	if len(d.carried) == 0 {
		return
	}
	byLSP := map[string]*Finding{}
	for _, f := range d.findings {
		for _, o := range f.Paths {
			byLSP[cmp.Or(o.Parent, o.Name)] = f
		}
	}
	for _, o := range d.carried {
		carriers := o.suspectCarriers()
		if i := slices.IndexFunc(carriers, func(name string) bool { return byLSP[name] != nil }); i >= 0 {
			byLSP[carriers[i]].add(o, false)
		}
	}
}

func pseudowireCause(o *Observation) (cause string, suspects []string) {
	way := map[Direction]string{Forward: "from %s to %s", Return: "from %[2]s to %[1]s"}[o.Failure.Direction]
	switch ends := fmt.Sprintf(cmp.Or(way, "between %s and %s"), o.Ingress, o.Egress); {
	case o.Failure.Mismatch:
		return fmt.Sprintf("%s and %s use different VCCV types; check the pseudowire's config at both", o.Ingress, o.Egress), nil
	case o.Failure.Keyless:
		return pathCause(o)
	case o.Carriers == Carriers{}:
		return "Pseudowire traffic " + ends + " is lost, and no link explains it; check IP routing, session IDs and cookies", nil
	default:
		return "Pseudowire traffic " + ends + " is lost, and no LSP or link explains it; check the pseudowire labels", nil
	}
}

func circuitCause(o *Observation) (cause string, suspects []string) {
	for i, state := range []bus.Circuit{o.Circuits.A, o.Circuits.Z} {
		if state != "" {
			suspects = append(suspects, []string{o.Ingress, o.Egress}[i])
		}
	}
	return "A customer's port has failed: " + o.Circuits.describe(&o.Path), suspects
}
