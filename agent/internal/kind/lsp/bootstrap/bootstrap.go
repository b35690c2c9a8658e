// Package bootstrap is an ingress's side of LSP Ping: it bootstraps the session while that is
// not Up (RFC 5884 §6), and verifies the FEC while it is (§4).
//
// Like fsm, it has no I/O, clock or lock. It says what to send and what to wait for, and its
// caller sends and keeps the time.
package bootstrap

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

const (
	// quickRetries is how many requests are followed by a QuickRetry.
	quickRetries = 8
	// StartAttempts is how many requests a new session is given before it is said to have failed.
	StartAttempts = 5
	// replyTries is how many requests in a row must go unanswered for that to be the verdict.
	replyTries = 3
)

// ReplyMode says which bootstrapping echo requests ask for a reply.
type ReplyMode uint8

// The modes.
const (
	ReplyToRetries ReplyMode = iota
	ReplyNever
	ReplyAlways
)

// Wait says when the machine is to have its next turn.
type Wait uint8

const (
	// Idle is until something else happens.
	Idle Wait = iota
	// Now is as soon as the rate of requests allows.
	Now
	// QuickRetry follows each of the first bootstraps.
	QuickRetry
	// SlowRetry follows the later ones.
	SlowRetry
	// ReplyTimeout follows a verification.
	ReplyTimeout
	// FirstVerification is soon, to find out whether replies arrive at all.
	FirstVerification
	// NextVerification is after the verify interval, or sooner if the last one failed.
	NextVerification
)

// Trial says whether a turn may also try the preferred reverse path.
type Trial uint8

const (
	// NoTrial leaves it untried.
	NoTrial Trial = iota
	// TrialInstead sends the request only if there is no trial to make.
	TrialInstead
	// TrialAfter sends both.
	TrialAfter
)

// Turn is what to do now.
type Turn struct {
	// Send is set if a request is due, with that reply mode.
	Send      bool
	ReplyMode lspping.ReplyMode
	Trial     Trial
	Next      Wait
}

// Verification is what is known of the FEC. Its zero value is nothing.
type Verification struct {
	Result bus.Verdict
	// Code is that of the reply, and zero if the result came of none.
	Code      lspping.ReturnCode
	Responder netip.Addr
	// WhileUp is set for a bus.NoReply that was found while BFD worked.
	WhileUp bool
}

var missingWhileUp = Verification{Result: bus.NoReply, WhileUp: true}

// Machine is the state of one ingress. Its zero value is that of a new session.
type Machine struct {
	verification Verification
	// attempts counts the bootstraps since the session was last Up.
	attempts int
	// unanswered counts the requests in a row that asked for a reply in vain.
	unanswered int
	// sequence is the last number sent, and answered the last one replied to.
	sequence, answered uint32
	// delivered is set once the egress has been reached by the present path.
	delivered bool
	// replied is set once any reply has come.
	replied bool
	// repliesMissing is set from a verification that got no reply while the session was Up
	// until the next reply, through any fall.
	repliesMissing bool
}

// Verification returns what is known of the FEC.
func (m *Machine) Verification() Verification { return m.verification }

// ClearVerification is for when what was known no longer holds.
func (m *Machine) ClearVerification() { m.verification = Verification{} }

// Delivered reports whether the egress has been reached since the LSP last moved.
func (m *Machine) Delivered() bool { return m.delivered }

// RepliesMissing reports whether verification has got no reply though the session was Up.
func (m *Machine) RepliesMissing() bool { return m.repliesMissing }

// Attempts counts the bootstraps since the session was last Up.
func (m *Machine) Attempts() int { return m.attempts }

// NextSequence returns the sequence number that the next request is to have.
func (m *Machine) NextSequence() uint32 { return m.sequence + 1 }

// Sent follows the sending of a request with that number. A missing reply counts against
// it only if awaited is set.
func (m *Machine) Sent(awaited bool) {
	m.sequence++
	if awaited {
		m.unanswered++
	}
}

// Bootstrap takes the turn of a session that is not Up.
func (m *Machine) Bootstrap(mode ReplyMode) Turn {
	if m.unanswered >= replyTries {
		m.unanswered = 0
		m.verification = Verification{Result: bus.NoReply}
	}
	turn := Turn{Send: true, ReplyMode: lspping.ReplyUDP, Next: QuickRetry}
	// The egress's BFD packet is the answer, so none other is asked for at first (bootstrap
	// clarification draft §3). A retry also verifies the FEC.
	if mode == ReplyNever || mode == ReplyToRetries && m.attempts == 0 {
		turn.ReplyMode = lspping.NoReply
	}
	m.attempts++
	if m.attempts > quickRetries {
		turn.Next = SlowRetry
	}
	if m.attempts%2 == 0 {
		turn.Trial = TrialInstead
	}
	return turn
}

// Verify takes the turn of a session that is Up. Wanted says whether there is anything to ask.
func (m *Machine) Verify(wanted bool) Turn {
	request := Turn{Send: true, ReplyMode: lspping.ReplyUDP, Trial: TrialAfter, Next: ReplyTimeout}
	switch {
	case !wanted:
		if m.repliesMissing { // No request will follow that could clear it.
			m.repliesMissing = false
			m.ClearVerification()
		}
		return Turn{}
	case m.repliesMissing: // To try several times would tell nothing new.
		m.verification = missingWhileUp
		request.Next = NextVerification
	case m.unanswered >= replyTries:
		m.unanswered = 0
		m.verification = missingWhileUp
		m.repliesMissing = true
		return Turn{Next: NextVerification}
	}
	return request
}

// Reply takes what an echo reply says, and reports whether it answers a request that is
// outstanding (RFC 8029 §4.6).
func (m *Machine) Reply(sequence uint32, says Verification) bool {
	if ahead := sequence - m.answered; ahead == 0 || ahead > m.sequence-m.answered {
		return false
	}
	m.answered = sequence
	m.unanswered = 0
	m.replied = true
	m.repliesMissing = false
	m.verification = says
	if says.Result == bus.Verified {
		m.delivered = true
	}
	return true
}

// CameUp turns from bootstrapping to verifying. Periodic says whether the FEC is verified
// at intervals, and peer is the source of the egress's packets.
func (m *Machine) CameUp(periodic bool, peer netip.Addr) Wait {
	m.attempts, m.unanswered = 0, 0
	m.delivered = true
	switch result := m.verification.Result; {
	case result == bus.Mismatch || result == bus.NotUnderstood: // That verdict is out of date, or else BFD alone came back.
		m.ClearVerification()
		return Now
	case m.repliesMissing && !periodic:
		return Now
	case m.repliesMissing:
		m.verification = missingWhileUp
	case periodic && !m.replied:
		m.ClearVerification()
		return FirstVerification
	case result != bus.Verified: // An egress starts a session only for a FEC that it has validated.
		m.verification = Verification{Result: bus.Verified, Responder: peer}
	}
	return NextVerification
}

// Restart begins bootstrapping afresh, after a fall or once the session is enabled again.
func (m *Machine) Restart() { m.attempts, m.unanswered = 0, 0 }

// Unblocked follows a time in which the session could not send, so that its attempts sent nothing.
func (m *Machine) Unblocked() { m.attempts = 0 }

// Moved follows a change of the LSP's labels or next hop. What comes back about the old
// path says nothing about the new.
func (m *Machine) Moved(up bool) {
	m.answered = m.sequence
	m.unanswered = 0
	m.delivered = false
	m.attempts = min(m.attempts, StartAttempts)
	if !up {
		m.ClearVerification()
	}
}
