package monitor_test

import (
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

const stateOfX = "/network/lsps[name=x]/state"

var (
	noReply  = bus.Verification{Result: bus.NoReply, Detail: "echo requests get no reply"}
	ldpLabel = bus.Verification{Result: bus.Mismatch, Detail: "the route's label 17 comes from LDP, not from segment routing"}
)

func TestAnLSPThatIsUpShowsWhatVerificationHasToSay(t *testing.T) {
	s := scripted(t)
	s.bringUp()
	for _, v := range []bus.Verification{
		noReply,
		{Result: bus.NotUnderstood, Detail: "192.0.2.3 answers: malformed request (code 1)"},
		{Result: bus.Verified, Detail: "the kernel does not tell whether the label is segment routing's"},
		{Result: bus.Verified},
	} {
		s.ingressSays(bus.Session{State: bus.Up, Verification: v})
		s.wait(10 * sec)
		want := v.Detail
		if v == noReply {
			want = "ingress pe1: " + want
		}
		s.expectLeaves(stateOfX, "status", "up", "detail", want)
		s.expectNone()
	}

	s.ingressSays(bus.Session{State: bus.Up, Verification: noReply})
	s.egressSays(bus.Session{State: bus.Up, Detail: "it cannot send its echo replies"})
	s.wait(sec)
	s.expectLeaves(stateOfX, "status", "up", "detail", "egress pe3: it cannot send its echo replies")
}

func TestTailsShowThatTheirHeadGetsNoReplies(t *testing.T) {
	s := grown(t)
	s.headSays(func(head *bus.Session) { head.Verification = noReply })
	s.wait(10 * sec)
	s.expectTail("w1", "up", "", noReply.Detail)
	s.expectNone()

	// Some tails reply, and the head does not say which.
	s.headSays(func(head *bus.Session) { head.Verification.ReturnCode = 3 })
	s.wait(sec)
	s.expectLeaves(tv+"/tails[node=w1]/state", "detail", "")
}

func TestATraceWhoseRepliesAreDroppedConvictsNoLink(t *testing.T) {
	s := steady(t, "{name: p1}", `{name: p1, addresses: [192.0.2.11], agent: "p1.example:9339"}`)
	s.amend("pe1-pe3", func(in *bus.Session) { in.Verification = noReply })
	s.wait(sec)
	s.lsps["pe1-pe3"].blackhole = true // No router answers the trace.
	s.wait(10 * sec)
	if !slices.Contains(s.traces, "pe1-pe3") {
		s.fail("only %v were traced", s.traces)
	}
	s.expect("A1 path []: pe1-pe3")
}

func TestALabelOfAnotherProtocolIsTheFaultOfTheIngress(t *testing.T) {
	for name, ends := range map[string][2]bus.Session{
		"BFD is up":    {isUp, isUp},
		"it stays out": {down(bus.BootstrapFailed), down(bus.Timeout)},
	} {
		t.Run(name, func(t *testing.T) {
			s := scripted(t)
			ends[0].Verification = ldpLabel
			s.ingressSays(ends[0])
			s.egressSays(ends[1])
			s.wait(10 * sec)
			s.expect("A1 misforwarding [pe1]: x")
			s.expectSummary("A1", "pe1 has labels that are not those of its FECs")
			s.expectEvidence("A1", "x: "+ldpLabel.Detail+".")
			s.expectLeaves(stateOfX, "status", "misforwarding", "detail", ldpLabel.Detail)
			s.bringUp()
			s.expectOver(1)
			s.expectOnlySuspect("pe1")
		})
	}
}

func TestALabelOfAnotherProtocolHidesNoCut(t *testing.T) {
	s := scripted(t)
	s.ingressSays(bus.Session{State: bus.Up, Verification: ldpLabel})
	s.egressSays(isUp)
	s.wait(10 * sec)
	s.ingressSays(bus.Session{State: bus.Down, Reason: bus.Timeout, Verification: ldpLabel})
	s.egressSays(down(bus.Timeout))
	s.wait(10 * sec)
	s.expect("A1 link [far near]: x")
}
