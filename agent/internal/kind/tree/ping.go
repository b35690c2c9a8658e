package tree

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

const (
	// maxFollowUps bounds the requests to single tails in one verification, since each of
	// them crosses the whole tree.
	maxFollowUps = 16
	// firstVerification is how long a head that has come Up gives its tails to join.
	firstVerification = 5 * time.Second
)

// treePing is a head's side of LSP Ping (RFC 9780 §4.1, RFC 6425).
//
// A verification asks all tails at once, with a jitter that spreads their
// replies. Expected tails that stay silent are then asked one by one.
type treePing struct {
	// queued is set while a bootstrap waits for the pacer.
	queued   bool
	sequence uint32

	verifyTimer timer.Timer
	// round is nil between verifications.
	round        *round
	verification bus.Verification
	// early is set until the first verification since the head came Up has ended.
	early bool
}

// round is a verification that is under way.
type round struct {
	// first is the sequence number that began it.
	first uint32
	began time.Time
	// silent holds the expected tails that have not answered.
	silent  map[netip.Addr]bool
	replies int
	refusal bus.Verification
}

func (r *round) silentTails() []netip.Addr {
	return slices.SortedFunc(maps.Keys(r.silent), netip.Addr.Compare)
}

// pingSoon bootstraps the tails, and keeps the verifications going while Up.
func (s *head) pingSoon() {
	c, ping, env := s.config, &s.ping, s.manager.env
	if !s.Up() || c.VerifyInterval == 0 {
		ping.verifyTimer.Stop()
		ping.round = nil
		ping.verification = bus.Verification{}
		env.MissingReplies.Forget(&s.Session)
	} else if !ping.verifyTimer.Running() {
		ping.early = true
		spread := rand.N(1 + env.Pacer.Spread(len(s.manager.heads)))
		s.verifyAfter(min(c.VerifyInterval, firstVerification+spread), s.verify)
	}
	if !ping.queued {
		ping.queued = true
		env.Pacer.Queue(s.bootstrap)
	}
}

// verifyAfresh drops a verification that has failed, or is under way, and may be about a tail that is gone.
func (s *head) verifyAfresh() {
	if s.ping.round == nil && s.ping.verification.Result == bus.Verified {
		return
	}
	s.ping.verifyTimer.Stop()
	s.ping.round = nil
	s.ping.verification = bus.Verification{}
	s.pingSoon()
	s.Publish()
}

func (s *head) verifyAfter(d time.Duration, step func()) {
	s.ping.verifyTimer.Set(s.manager.env.Timers, d, step)
}

// bootstrap asks for no reply, and repeats itself for the tails that join late.
func (s *head) bootstrap() bool {
	s.ping.queued = false
	if s.Ended() || s.Params.AdminDown || s.config.Bootstrap != ByLSPPing {
		return false
	}
	s.SetTimer(timer.Jittered(s.config.BootstrapInterval), s.pingSoon)
	s.request(lspping.Message{Header: lspping.Header{ReplyMode: lspping.NoReply}, Discriminator: s.Discriminator()})
	return true
}

func (s *head) request(m lspping.Message) {
	s.ping.sequence++
	if s.Refused() {
		return
	}
	if m.ReplyMode != lspping.NoReply {
		s.noteRequest(s.ping.sequence)
	}
	m.Sequence, m.FECs = s.ping.sequence, []lspping.FEC{s.config.FEC}
	for _, wrapping := range s.echoes {
		s.manager.env.Echo.Request(&s.Session, wrapping, &m)
	}
}

func (s *head) verify() {
	r := &round{first: s.ping.sequence + 1, began: time.Now(), silent: make(map[netip.Addr]bool)}
	for _, tail := range s.config.Tails {
		r.silent[tail] = true
	}
	s.ping.round = r
	s.askAll(s.followUp)
}

func (s *head) askAll(then func()) {
	s.request(lspping.Message{Header: lspping.Header{ReplyMode: lspping.ReplyUDP}, Jitter: s.config.VerifyJitter})
	s.verifyAfter(s.config.VerifyJitter+echo.ReplyTimeout, then)
}

func (s *head) followUp() {
	switch silent := s.ping.round.silentTails(); {
	case len(silent) > 0:
		for _, tail := range silent[:min(len(silent), maxFollowUps)] {
			s.request(lspping.Message{Header: lspping.Header{ReplyMode: lspping.ReplyUDP}, Responder: lspping.Responder{Address: tail}})
		}
		s.verifyAfter(echo.ReplyTimeout, s.conclude)
	case s.ping.round.replies == 0: // No tail is listed, so all are asked again.
		s.askAll(s.conclude)
	default:
		s.conclude()
	}
}

func (s *head) conclude() {
	ping, r, env := &s.ping, s.ping.round, s.manager.env
	next := s.config.VerifyInterval
	switch silent := r.silentTails(); {
	case r.refusal.Result != "":
		next = min(next, echo.Recheck)
		if !ping.early { // Else that tail's config may be on its way.
			ping.verification = r.refusal
		}
	case r.replies == 0:
		detail := "no tail replied to verification: if the tails are up, " + env.MissingReplies.Remedy()
		ping.verification = bus.Verification{Result: bus.NoReply, Detail: detail}
		env.MissingReplies.Add(&s.Session)
	case len(silent) > 0: // The return code is that of the tails that did reply.
		detail := fmt.Sprintf("%d of %d tails did not reply, such as %v", len(silent), len(s.config.Tails), silent[0])
		ping.verification = bus.Verification{Result: bus.NoReply, ReturnCode: uint8(lspping.Egress), Detail: detail}
	default:
		ping.verification = bus.Verification{Result: bus.Verified, ReturnCode: uint8(lspping.Egress)}
	}
	if ping.verification.Result == bus.NoReply {
		next = env.Pacer.RecheckAfter(next, len(s.manager.heads)*(1+len(s.config.Tails)))
	}
	ping.round = nil
	ping.early = false
	s.verifyAfter(timer.Jittered(next), s.verify)
	s.Publish()
}

func (s *head) TakeReply(reply *lspping.Message, a *frame.Arrival) bool {
	r, from := s.ping.round, s.config.tailAt(a.IP.Src)
	polled := s.passOnReply(reply, from)
	if r == nil || reply.Sequence-r.first > s.ping.sequence-r.first {
		return polled
	}
	r.replies++
	delete(r.silent, from)
	s.manager.env.MissingReplies.Answered(&s.Session)
	if reply.Code != lspping.Egress {
		r.refusal = echo.Verification(reply.Code, from)
	} else if c := s.clients[from]; c != nil && !c.polled && c.status.Created.Before(r.began) {
		s.clearClient(from)
	}
	return true
}
