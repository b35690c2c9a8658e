package monitor_test

import (
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

const noBuffer = "the kernel refuses its packets: no buffer space available"

func down(reason bus.Reason) bus.Session { return bus.Session{State: bus.Down, Reason: reason} }

var (
	isUp       = bus.Session{State: bus.Up}
	cannotSend = bus.Session{State: bus.Down, Reason: bus.CannotSend, Detail: noBuffer}
	toldDown   = bus.Session{State: bus.Down, Reason: bus.PeerDown, RemoteDiagnostic: "control-expiry"}
)

// scripted adds the LSP x from pe1 to pe3, whose ends report only what the test says.
// No other path crosses its links, unless the replacements give it other hops.
func scripted(t *testing.T, replacements ...string) *script {
	s := steady(t)
	s.commit(
		"  links:", "  links:\n    - {name: near, a: {node: pe1}, z: {node: p3, address: 198.51.100.9}}\n    - {name: far, a: {node: p3}, z: {node: pe3}}",
		"  lsps:", "  lsps:\n    - {name: x, from: pe1, to: pe3, labels: \"109\", hops: [near, far]}")
	s.commit(replacements...)
	delete(s.lsps, "x")
	return s
}

func (s *script) ingressSays(end bus.Session) {
	end.Kind, end.Name = bus.LSPIngress, "x"
	s.emit("pe1", bus.Event{Type: bus.Changed, Session: &end})
}

func (s *script) egressSays(end bus.Session) {
	end.Kind, end.Name, end.Binding, end.RemoteDiscriminator = bus.LSPEgress, "#x", "x", 999
	s.emit("pe3", bus.Event{Type: bus.Changed, Session: &end})
}

func (s *script) bringUp() {
	s.ingressSays(isUp)
	s.egressSays(isUp)
	s.wait(10 * sec)
}

// expectOnlySuspect checks all that was ever published.
func (s *script) expectOnlySuspect(node string) {
	s.t.Helper()
	for _, in := range s.records {
		if !slices.Equal(in.Suspects, []string{node}) {
			s.fail("%v were suspected, want only %s", in.Suspects, node)
		}
	}
}

func TestAnEndOfAnLSPThatCannotSendIsTheOnlySuspect(t *testing.T) {
	const atIngress, atEgress = "A1 path [pe1]: x", "A1 return-path [pe3]: ; return lost: x"
	for name, c := range map[string]struct {
		wasUp           bool
		ingress, egress bus.Session
		sender, want    string
	}{
		"the ingress falls":    {true, cannotSend, down(bus.Timeout), "pe1", atIngress},
		"the ingress is new":   {false, cannotSend, down(bus.Absent), "pe1", atIngress},
		"the egress falls":     {true, down(bus.Timeout), cannotSend, "pe3", atEgress},
		"the egress is new":    {false, down(bus.BootstrapFailed), cannotSend, "pe3", atEgress},
		"both ends are unable": {true, cannotSend, cannotSend, "pe1", atIngress},
	} {
		t.Run(name, func(t *testing.T) {
			s := scripted(t)
			if c.wasUp {
				s.bringUp()
			}
			s.ingressSays(c.ingress)
			s.egressSays(c.egress)
			s.wait(20 * sec)
			s.expect(c.want)
			s.expectSummary("A1", c.sender+" cannot send: "+noBuffer)

			// The error ends, and the session takes a while to return.
			s.egressSays(down(bus.Timeout))
			s.ingressSays(down(bus.NoAnswer))
			s.wait(4 * sec)
			s.bringUp()
			s.expectOver(1)
			s.expectOnlySuspect(c.sender)
		})
	}
}

func TestASendErrorJustAfterTheFallTakesTheBlameFromTheLinks(t *testing.T) {
	s := scripted(t)
	s.bringUp()
	s.ingressSays(toldDown)
	s.egressSays(down(bus.Timeout))
	s.wait(sec)
	s.ingressSays(cannotSend)
	s.wait(3 * sec)
	s.expect("A1 path [pe1]: x")
}

func TestASendErrorThatFollowsACutLeavesItTheLinks(t *testing.T) {
	for sender, follow := range map[string]func(*script){
		"pe3": func(s *script) { s.egressSays(cannotSend) },                    // It loses its route back.
		"pe1": func(s *script) { s.wait(10 * sec); s.ingressSays(cannotSend) }, // It loses its neighbour.
	} {
		t.Run(sender, func(t *testing.T) {
			s := scripted(t)
			s.bringUp()
			s.ingressSays(down(bus.Timeout))
			s.egressSays(down(bus.Timeout))
			s.wait(sec)
			follow(s)
			s.wait(20 * sec)
			s.expect("A1 link [far near]: x")
			s.expectEvidence("A1", sender+" cannot send: "+noBuffer+".")
		})
	}
}

func TestAnIngressThatCannotSendJoinsTheCutOfItsOwnLink(t *testing.T) {
	s := scripted(t, "[near, far]", "[pe1-p1, p1-p2, p2-pe3]")
	s.bringUp()
	s.cut("pe1-p1")
	s.ingressSays(cannotSend)
	s.egressSays(down(bus.Timeout))
	s.wait(10 * sec)
	s.expect("A1 link [pe1-p1]: pe1-pe2 pe1-pe3 pe2-pe1 pe3-pe1 x")
	s.expectEvidence("A1", "pe1 cannot send: "+noBuffer+".")
}

func TestAnIngressThatCannotSendStaysOutOfACutFurtherOn(t *testing.T) {
	s := scripted(t, "[near, far]", "[pe1-p1, p1-p2, p2-pe3]")
	s.bringUp()
	s.cut("p1-p2")
	s.ingressSays(cannotSend)
	s.egressSays(down(bus.Timeout))
	s.wait(10 * sec)
	s.expect("A1 link [p1-p2]: pe1-pe3 pe2-pe4 pe3-pe1; return lost: detour", "A2 path [pe1]: x")
	s.expectEvidence("A2", "x: ingress pe1: "+noBuffer+"; egress pe3: timeout.")
}

func TestALostCarrierExplainsASendError(t *testing.T) {
	s := scripted(t, "name: near, a: {node: pe1}", "name: near, a: {node: pe1, interface: eth9}")
	s.bringUp()
	s.ingressSays(cannotSend)
	s.wait(100 * ms)
	s.plug("pe1", "eth9", false)
	s.egressSays(down(bus.Timeout))
	s.wait(10 * sec)
	s.expect("A1 link [near]: x")
}

func TestALinkThatNeitherRouterCanSendOntoIsTheSuspect(t *testing.T) {
	s := scripted(t,
		"  links:", "  links:\n    - {name: direct, a: {node: pe1, address: 198.51.100.10}, z: {node: pe3, address: 198.51.100.11}}",
		"hops: [near, far]}", "hops: [direct]}\n    - {name: back, from: pe3, to: pe1, labels: \"110\", hops: [direct]}")
	delete(s.lsps, "back")
	back := cannotSend
	back.Kind, back.Name = bus.LSPIngress, "back"
	s.emit("pe3", bus.Event{Type: bus.Changed, Session: &back})
	s.ingressSays(cannotSend)
	s.wait(20 * sec)
	s.expect("A1 link [direct]: back x")
}

func TestAnEndOfAPseudowireThatCannotSendIsTheOnlySuspect(t *testing.T) {
	for sender, ends := range map[string][2]bus.Session{"pe1": {cannotSend, deaf}, "pe3": {deaf, cannotSend}} {
		t.Run(sender, func(t *testing.T) {
			s := carrying(t)
			s.wire(ends[0], ends[1])
			s.wait(10 * sec)
			s.expect("A1 path [" + sender + "]: blue")
			s.expectSummary("A1", sender+" cannot send: "+noBuffer)
			s.wire(whole, whole)
			s.wait(sec)
			s.expectOver(1)
			s.expectOnlySuspect(sender)
		})
	}
}

// headSays changes what the head of the tree reports.
func (s *script) headSays(change func(*bus.Session)) {
	head := s.trees["tv"].head
	change(head)
	s.emit("h", bus.Event{Type: bus.Changed, Session: new(*head)})
}

func TestAHeadThatCannotSendIsTheOnlySuspect(t *testing.T) {
	for name, start := range map[string]func(*testing.T) *script{
		"its tails fall": func(t *testing.T) *script { return grown(t) },
		"it is new":      func(t *testing.T) *script { return scriptFor(t, "testdata/tree.yaml") },
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			s.trees["tv"].blackhole = "h-core"
			s.wait(step)
			s.headSays(func(head *bus.Session) { head.Detail = noBuffer })
			s.wait(20 * sec)
			s.expect("A1 path [h]: tv@e1 tv@east tv@vendor tv@w1 tv@w2")
			s.expectSummary("A1", "h cannot send: "+noBuffer)

			s.headSays(func(head *bus.Session) { head.Detail = "" })
			s.wait(sec)
			s.trees["tv"].blackhole = ""
			s.wait(10 * sec)
			s.expectOver(1)
			s.expectOnlySuspect("h")
		})
	}
}

func TestAHeadsSendErrorDoesNotExplainABranchThatItStillFeeds(t *testing.T) {
	s := grown(t)
	s.headSays(func(head *bus.Session) { head.Detail = noBuffer })
	s.cut("west-w1")
	s.wait(10 * sec)
	s.expect("A1 link [west-w1]: tv@w1")
}

func TestATailThatCannotNotifyItsHeadIsNamed(t *testing.T) {
	s := grown(t)
	s.cut("west-w1")
	s.wait(sec)
	tail := *s.trees["tv"].tails["w1"].session
	tail.Reason, tail.Detail, tail.Diagnostic = bus.CannotSend, noBuffer, "control-expiry"
	s.emit("w1", bus.Event{Type: bus.Changed, Session: &tail})
	s.wait(10 * sec)
	s.expect("A1 link [west-w1]: tv@w1")
	s.expectEvidence("A1", "w1 cannot send: "+noBuffer+".")
	s.expectTail("w1", "down", "tail", noBuffer)
}

func TestAnEgressWhoseAnswersAreLostIsNotBlamedForSilence(t *testing.T) {
	s := scripted(t)
	s.ingressSays(down(bus.BootstrapFailed))
	s.egressSays(down(bus.NoAnswer))
	s.wait(20 * sec)
	s.expectSummary("A1", "Egress pe3 gets the echo requests, and its answers do not reach pe1")
	for _, in := range s.records {
		if slices.Contains(in.Suspects, "pe3") {
			s.fail("%v were suspected", in.Suspects)
		}
	}
}
