package lsp

import (
	"fmt"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Diagnosers implements paths.Kind.
func (w *watcher) Diagnosers() []correlate.Diagnoser {
	return []correlate.Diagnoser{
		{Stage: correlate.Unexplained, Kind: network.LSP, Diagnose: correlate.ByCause(correlate.PathFault, lossCause)},
		{Stage: correlate.NeverUp, Kind: network.LSP, Diagnose: correlate.ByCause(correlate.BootstrapFault, w.neverUpCause)},
	}
}

// loss is traffic that no link has dropped, as far as is known.
type loss struct {
	correlate.NoSuspects
	from, to  string
	hopsKnown bool
	// via is set for an equal-cost path whose hops are not known.
	via string
}

func lossCause(o *correlate.Observation) correlate.Cause {
	switch {
	case o.IsRoundTrip():
		return roundTripLossCause(o)
	case o.Failure.Keyless:
		return correlate.NoKey{From: o.Ingress, To: o.Egress}
	case len(o.Hops) == 0:
		return loss{from: o.Ingress, to: o.Egress, via: o.Via}
	}
	return loss{from: o.Ingress, to: o.Egress, hopsKnown: true}
}

func (c loss) Sentence() string {
	lost := fmt.Sprintf("Traffic from %s to %s is lost", c.from, c.to)
	switch {
	case c.hopsKnown:
		return lost + " on links that carry other paths well; check the label entries"
	case c.via != "":
		return lost + " on the equal-cost path by " + c.via
	}
	return lost + "; its hops are not known"
}

func bootstrapCause(o *correlate.Observation) correlate.Cause {
	switch {
	case o.Via != "":
		return deadMember{from: o.Ingress, to: o.Egress, via: o.Via}
	case o.AnswersLost:
		return answersLost{ingress: o.Ingress, egress: o.Egress}
	}
	return noAnswer{o.Egress}
}

// deadMember is an equal-cost path that has never come up.
type deadMember struct {
	correlate.NoSuspects
	from, to, via string
}

func (c deadMember) Sentence() string {
	return fmt.Sprintf("The equal-cost path from %s to %s by %s has never delivered", c.from, c.to, c.via)
}

type answersLost struct {
	correlate.NoSuspects
	ingress, egress string
}

func (c answersLost) Sentence() string {
	return fmt.Sprintf("Egress %s gets the echo requests, and its answers do not reach %s; check the route back, and the firewall of %[2]s", c.egress, c.ingress)
}

type noAnswer struct{ egress string }

func (c noAnswer) Sentence() string {
	return fmt.Sprintf("Egress %s does not answer LSP Ping; check the labels and its route back", c.egress)
}

func (c noAnswer) Suspects() []string { return []string{c.egress} }
