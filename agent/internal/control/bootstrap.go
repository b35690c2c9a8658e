package control

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

const (
	// A session that is not Up is pinged every second at first, and then less
	// often. Each wait is shortened at random, to spread sessions out.
	quickRetries = 8
	quickRetry   = time.Second
	slowRetry    = 4 * time.Second
	// patientAttempts is how many requests a new session is given.
	patientAttempts = 5

	// A verification is sent up to replyTries times, replyTimeout apart.
	replyTimeout = 2 * time.Second
	replyTries   = 3
	// recheck is how soon a failed verification is repeated.
	recheck = 10 * time.Second
)

// pingState is an ingress's side of LSP Ping: bootstrapping while the session is
// not Up (RFC 5884 §6), and verifying the FEC while it is (§4).
type pingState struct {
	// attempts counts the requests since the session was last Up.
	attempts int
	// sequence is the last number sent, and answered the last one replied to.
	sequence, answered uint32
	// unanswered counts the requests in a row that asked for a reply in vain.
	unanswered   int
	verification bus.Verification
	// delivered is set once the egress has been reached by the present way.
	delivered bool
	// replied is set once any reply has come. repliesMissing is set from a verification
	// that got none while the session was Up until the next reply, through any fall.
	replied, repliesMissing bool
	// queued is set while it waits for the pacer.
	queued bool
}

// pingSoon asks the pacer for a turn.
func (s *ingress) pingSoon() {
	if !s.ping.queued {
		s.ping.queued = true
		s.timer.stop()
		s.plane.pace(s.takeTurn)
	}
}

func (s *ingress) pingAfter(d time.Duration) { s.timer.set(s.plane, jittered(d), s.pingSoon) }

func jittered(d time.Duration) time.Duration { return d - rand.N(d/10) }

// takeTurn sends the request that is due, and reports whether there was one.
func (s *ingress) takeTurn() bool {
	s.ping.queued = false
	if s.ended || s.params.AdminDown {
		return false
	}
	defer s.publish()
	if s.up() {
		return s.verify()
	}
	if s.ping.unanswered >= replyTries {
		s.ping.unanswered = 0
		s.ping.verification = bus.Verification{Result: bus.NoReply, Detail: "the echo requests got no reply"}
	}
	return s.bootstrap()
}

// verify takes the turn of a session that is Up.
func (s *ingress) verify() bool {
	switch {
	case s.config.VerifyInterval == 0 && !s.reverse.unsettled() && !s.unlabelled():
		if s.ping.repliesMissing { // No request will follow that could clear it.
			s.ping.repliesMissing = false
			s.ping.verification = bus.Verification{}
		}
		return false
	case s.ping.repliesMissing: // Each try would cost the pacer a turn, and tell nothing new.
		s.ping.verification = s.missingReplies()
		s.verifyLater()
	case s.ping.unanswered >= replyTries:
		s.ping.unanswered = 0
		s.ping.verification = s.missingReplies()
		s.setRepliesMissing(&s.ping.repliesMissing, true)
		s.verifyLater()
		return false
	default:
		s.pingAfter(replyTimeout)
	}
	defer s.tryPreferred()
	return s.request(lspping.ReplyUDP)
}

func (s *ingress) missingReplies() bus.Verification {
	return bus.Verification{
		Result: bus.NoReply,
		Detail: "BFD is up, but verification gets no reply: " + s.plane.replyRemedy() + "; or else the egress does not answer LSP Ping",
	}
}

func (s *ingress) bootstrap() bool {
	// The egress's BFD packet is the answer, so none other is asked for at
	// first (bootstrap clarification draft §3). A retry also verifies the FEC.
	mode := lspping.ReplyUDP
	if s.config.ReplyMode == spec.ReplyNever || s.config.ReplyMode == spec.ReplyToRetries && s.ping.attempts == 0 {
		mode = lspping.NoReply
	}
	s.ping.attempts++
	s.patient = s.patient && s.ping.attempts < patientAttempts
	if s.ping.attempts <= quickRetries {
		s.pingAfter(quickRetry)
	} else {
		s.pingAfter(slowRetry)
	}
	return s.ping.attempts%2 == 0 && s.tryPreferred() || s.request(mode)
}

// request sends an echo request the way the session's BFD packets go.
func (s *ingress) request(mode lspping.ReplyMode) bool {
	if s.problem != nil {
		return false
	}
	request := s.newRequest(mode)
	if !s.up() {
		request.Discriminator = s.session.Discriminator // RFC 5884 §6.1
	}
	if s.addReverse(&request); request.ReplyMode != lspping.NoReply {
		s.ping.unanswered++
	}
	s.plane.sendRequest(s.spec.Send, &request)
	return true
}

func (s *ingress) newRequest(mode lspping.ReplyMode) lspping.Message {
	s.ping.sequence++
	return lspping.Message{
		Header: lspping.Header{
			Type: lspping.Request, Flags: lspping.ValidateFEC, ReplyMode: mode,
			Handle: uint32(s.session.Discriminator), Sequence: s.ping.sequence, Sent: lspping.NewTimestamp(time.Now()),
		},
		FECs: s.config.Targets(),
	}
}

// takeReply follows an echo reply, and reports whether it answers a request that
// is outstanding (RFC 8029 §4.6). A discriminator in it is not used: the egress's
// BFD packets carry that.
func (s *ingress) takeReply(reply *lspping.Message, a *frame.Arrival) bool {
	if s.takeTrialReply(reply) {
		return true
	}
	if ahead := reply.Sequence - s.ping.answered; ahead == 0 || ahead > s.ping.sequence-s.ping.answered {
		return false
	}
	s.ping.answered, s.ping.unanswered = reply.Sequence, 0
	s.ping.replied = true
	s.setRepliesMissing(&s.ping.repliesMissing, false)
	s.ping.verification = verdictOf(reply, a.IP.Src)
	s.ping.delivered = s.ping.delivered || s.ping.verification.Result == bus.Verified
	switch again := s.takeReverseReply(reply, a); {
	case again:
		s.pingSoon()
	case s.up():
		s.verifyLater()
	}
	s.publish()
	return true
}

func verdictOf(reply *lspping.Message, from netip.Addr) bus.Verification {
	v := bus.Verification{Result: bus.Verified, ReturnCode: uint8(reply.Code), Responder: from}
	switch reply.Code {
	case lspping.Egress, lspping.MulticastReverse, lspping.ReverseNotFound:
		return v
	case lspping.Malformed, lspping.NotUnderstood:
		v.Result = bus.NotUnderstood
	default:
		v.Result = bus.Mismatch
	}
	v.Detail = fmt.Sprintf("%v answers: %v (code %d)", from, reply.Code, reply.Code)
	return v
}

// cameUp turns from bootstrapping to verifying.
func (s *ingress) cameUp() {
	s.timer.stop()
	s.ping.attempts, s.ping.unanswered, s.ping.delivered, s.patient = 0, 0, true, false
	switch result := s.ping.verification.Result; {
	case result == bus.Mismatch || result == bus.NotUnderstood: // That verdict is out of date, or else BFD alone came back.
		s.ping.verification = bus.Verification{}
		s.pingSoon()
		return
	case s.config.VerifyInterval == 0 && s.ping.repliesMissing:
		s.pingSoon()
		return
	case s.ping.repliesMissing:
		s.ping.verification = s.missingReplies()
	case s.config.VerifyInterval > 0 && !s.ping.replied:
		s.ping.verification = bus.Verification{}
		s.verifyFirst()
		return
	case result == bus.Verified:
	default: // An egress starts a session only for a FEC that it has validated.
		s.ping.verification = bus.Verification{Result: bus.Verified, Responder: s.report.Peer}
	}
	s.verifyLater()
}

// verifyFirst finds out soon whether replies arrive. Many sessions come Up together, and
// spread their requests so as to leave the pacer to those that have yet to.
func (s *ingress) verifyFirst() {
	spread := min(s.config.VerifyInterval, recheckShare*s.plane.timeToSend(len(s.plane.ingress)))
	s.timer.set(s.plane, rand.N(spread+1), s.pingSoon)
}

// verifyLater plans the next request of a session that is Up.
func (s *ingress) verifyLater() {
	next := s.config.VerifyInterval
	switch {
	case s.reverse.unsettled():
		next = min(cmp.Or(next, recheck), recheck)
	case s.ping.verification.Result != bus.Verified:
		next = s.plane.recheckAfter(next, len(s.plane.ingress))
	}
	if next > 0 {
		s.pingAfter(next)
	}
}
