package bootstrap

import (
	"math"
	"net/netip"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

var (
	egress   = netip.MustParseAddr("192.0.2.2")
	verified = Verification{Result: bus.Verified, Code: lspping.Egress, Responder: egress}
	mismatch = Verification{Result: bus.Mismatch, Code: lspping.WrongLabel, Responder: egress}
)

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

// take does what a turn says, and returns it.
func take(m *Machine, turn Turn) Turn {
	if turn.Send {
		m.Sent(turn.ReplyMode != lspping.NoReply)
	}
	return turn
}

func TestOnlyRetriesAskForAReplyByDefault(t *testing.T) {
	for mode, modes := range map[ReplyMode][2]lspping.ReplyMode{
		ReplyToRetries: {lspping.NoReply, lspping.ReplyUDP},
		ReplyNever:     {lspping.NoReply, lspping.NoReply},
		ReplyAlways:    {lspping.ReplyUDP, lspping.ReplyUDP},
	} {
		var m Machine
		want(t, "first", take(&m, m.Bootstrap(mode)), Turn{Send: true, ReplyMode: modes[0], Next: QuickRetry})
		want(t, "second", take(&m, m.Bootstrap(mode)), Turn{Send: true, ReplyMode: modes[1], Trial: TrialInstead, Next: QuickRetry})
	}
}

func TestRetriesSlowDownUntilTheSessionRestarts(t *testing.T) {
	var m Machine
	for range quickRetries {
		want(t, "early", take(&m, m.Bootstrap(ReplyAlways)).Next, QuickRetry)
	}
	want(t, "late", take(&m, m.Bootstrap(ReplyAlways)).Next, SlowRetry)
	want(t, "verification", m.Verification(), Verification{Result: bus.NoReply})
	m.Restart()
	want(t, "restarted", take(&m, m.Bootstrap(ReplyAlways)).Next, QuickRetry)
}

func TestOnlyAReplyToAnOutstandingRequestCounts(t *testing.T) {
	m := Machine{sequence: math.MaxUint32 - 1, answered: math.MaxUint32 - 1}
	for range 3 { // The numbers wrap: the greatest, 0 and 1.
		m.Sent(true)
	}
	want(t, "never sent", m.Reply(2, mismatch), false)
	want(t, "outstanding", m.Reply(0, verified), true)
	want(t, "repeated", m.Reply(0, mismatch), false)
	want(t, "overtaken", m.Reply(math.MaxUint32, mismatch), false)
	want(t, "verification", m.Verification(), verified)
	want(t, "delivered", m.Delivered(), true)

	m.Moved(false)
	want(t, "about the old path", m.Reply(1, verified), false)
	want(t, "verification after a move", m.Verification(), Verification{})
	want(t, "delivered after a move", m.Delivered(), false)
}

func TestComingUpPlansTheFirstVerification(t *testing.T) {
	for name, c := range map[string]struct {
		before   Machine
		periodic bool
		next     Wait
		after    Verification
	}{
		"no reply yet":     {Machine{}, true, FirstVerification, Verification{}},
		"never verifies":   {Machine{}, false, NextVerification, Verification{Result: bus.Verified, Responder: egress}},
		"already verified": {Machine{replied: true, verification: verified}, true, NextVerification, verified},
		"was a mismatch":   {Machine{replied: true, verification: mismatch}, true, Now, Verification{}},
		"replies missing":  {Machine{repliesMissing: true}, true, NextVerification, missingWhileUp},
	} {
		want(t, name, c.before.CameUp(c.periodic, egress), c.next)
		want(t, name, c.before.Verification(), c.after)
	}
}

func TestMissingRepliesCostOneRequestAnIntervalUntilOneComes(t *testing.T) {
	var m Machine
	for range replyTries {
		want(t, "try", take(&m, m.Verify(true)).Next, ReplyTimeout)
	}
	want(t, "giving up", take(&m, m.Verify(true)), Turn{Next: NextVerification})
	want(t, "verification", m.Verification(), missingWhileUp)
	want(t, "later", take(&m, m.Verify(true)), Turn{Send: true, ReplyMode: lspping.ReplyUDP, Trial: TrialAfter, Next: NextVerification})

	disabled := m
	want(t, "nothing to ask", disabled.Verify(false), Turn{})
	want(t, "missing once disabled", disabled.RepliesMissing(), false)

	want(t, "reply", m.Reply(m.NextSequence()-1, verified), true)
	want(t, "missing once answered", m.RepliesMissing(), false)
}
