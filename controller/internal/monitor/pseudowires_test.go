package monitor_test

import (
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

const blue = "/network/pseudowires[name=blue]/state"

// carrying has a pseudowire from pe1 to pe3, whose ends report what the test says.
func carrying(t *testing.T, replacements ...string) *script {
	s := steady(t, replacements...)
	s.commit("  lsps:", "  pseudowires: [{name: blue, a: {node: pe1, label: 500, lsp: pe1-pe3}, z: {node: pe3, label: 500, lsp: pe3-pe1}}]\n  lsps:")
	s.wire(whole, whole)
	s.wait(10 * sec)
	s.expectLeaves(blue, "status", "up", "cc-type", "1", "cv-type", "raw-status", "a/bandwidth", "900")
	return s
}

var (
	whole = bus.Session{State: bus.Up, Pseudowire: bus.Pseudowire{Circuit: bus.CircuitUp, Bandwidth: 900}}
	deaf  = bus.Session{State: bus.Down, Reason: bus.Timeout, Pseudowire: bus.Pseudowire{Defect: bus.ReceiveDefect}}
	mute  = bus.Session{State: bus.Init, Reason: bus.PeerDown, Pseudowire: bus.Pseudowire{Defect: bus.TransmitDefect}}
)

func (s *script) wire(a, z bus.Session) {
	for node, end := range map[string]bus.Session{"pe1": a, "pe3": z} {
		end.Kind, end.Name = bus.PseudowireEnd, "blue"
		s.emit(node, bus.Event{Type: bus.Changed, Session: &end})
	}
}

func TestAPseudowireIsTheImpactOfItsLSPHoweverSlowThatIs(t *testing.T) {
	s := carrying(t, "name: pe1-pe3,", "name: pe1-pe3, profile: slow,")
	s.lsps["pe1-pe3"].blackhole = true
	s.wire(mute, deaf)
	s.wait(2 * sec)
	s.expectNone()
	s.expectLeaves(blue, "status", "down", "a/defect", "transmit", "z/defect", "receive")
	s.wait(10 * sec)
	s.expect("A1 path []: pe1-pe3 blue")
	s.expectSummary("A1", "1 LSP down: pe1-pe3. 1 pseudowire down: blue.")

	s.lsps["pe1-pe3"].blackhole = false
	s.expectUnchanged(3 * sec)
	s.wire(whole, whole)
	s.wait(sec)
	s.expectOver(1)
}

func TestAPseudowireOnHealthyLSPsHasItsOwnIncident(t *testing.T) {
	s := carrying(t)
	s.lsps["pe1-pe3"].blackhole = true // The other direction's LSP explains nothing.
	s.wait(2 * sec)
	s.wire(deaf, mute)
	s.wait(3 * sec)
	s.expect("A1 path []: pe1-pe3", "A2 pseudowire []: blue")
	s.expectSummary("A2", "Pseudowire traffic from pe3 to pe1 is lost")
}

func TestADeadPortIsNoDeadPseudowire(t *testing.T) {
	s := carrying(t)
	unplugged, told := whole, whole
	unplugged.Pseudowire.Circuit, told.Pseudowire.Defect = bus.CircuitDown, bus.ReceiveDefect
	s.wire(told, unplugged)
	s.wait(sec)
	s.expect("A1 attachment-circuit [pe3]: blue")
	s.expectLeaves(blue, "status", "circuit-down", "detail", "the attachment circuit at pe3 is down", "a/defect", "receive", "z/circuit", "down")

	cutOff := deaf
	cutOff.Pseudowire.Circuit = bus.CircuitDown
	s.cut("p1-p2")
	s.wire(deaf, cutOff)
	s.wait(3 * sec)
	s.expect("A1 attachment-circuit [pe3]: blue", "A2 link [p1-p2]: pe1-pe3 pe2-pe4 pe3-pe1 blue; return lost: detour")
	s.heal("p1-p2")
	s.wait(sec)
	s.wire(told, unplugged)
	s.wait(10 * sec)
	s.expect("A1 attachment-circuit [pe3]: blue")
	s.wire(whole, whole)
	s.wait(sec)
	s.expectOver(2)
}

func TestAForeignEndsCircuitIsKnownByItsSignal(t *testing.T) {
	s := carrying(t, `, agent: "pe3.example:9339"`, "")
	told := whole
	told.Pseudowire.Defect = bus.TransmitDefect
	s.wire(told, whole)
	s.wait(sec)
	s.expectSummary("A1", "the attachment circuit at pe3 cannot send")
}

func TestAMismatchOfTypesBlamesNoLink(t *testing.T) {
	s := carrying(t)
	mismatched := deaf
	mismatched.Reason = bus.TypeMismatch
	s.wire(mismatched, deaf)
	s.wait(sec)
	s.expectSummary("A1", "pe1 and pe3 use different VCCV types")
}
