package tree

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree/poller"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// This joins the heads that keep asking their tails to package poller.

// pollerSlack is how long the agent may be held up before tails are excused for the answers that it has not read.
const pollerSlack = 250 * time.Millisecond

// tickPoller runs for as long as any head asks its tails.
func (m *Manager) tickPoller() {
	now, overflows := time.Now(), m.env.Drops.Of(drop.QueueOverflow)
	heldUp := now.Sub(m.tickedAt) > poller.Tick+pollerSlack || m.env.Sessions.Engine.HeldUp(pollerSlack, 2*poller.Tick) > 0
	if heldUp || overflows != m.overflows {
		m.poller.Disregard()
	}
	m.tickedAt, m.overflows = now, overflows
	m.poller.Tick(now)
	if !m.poller.Idle() {
		m.ticking.Set(m.env.Timers, poller.Tick, m.tickPoller)
	}
}

// followPolling starts, changes or ends the asking, as the config and the session's state have it.
func (s *head) followPolling() {
	c, m := s.config, s.manager
	config := poller.Config{Tails: c.Tails, Timeout: c.TailTimeout}
	if c.Notify {
		config.PollInterval = s.Report().TxInterval
	}
	switch {
	case !s.Up() || s.Ended() || !c.pollsTails():
		for tail, client := range s.clients {
			if client.polled {
				s.clearClient(tail)
			}
		}
		s.stopPolling()
	case s.polling != nil:
		s.polling.Configure(time.Now(), config)
	default:
		for _, tail := range c.Tails {
			s.clearClient(tail)
		}
		s.polling = m.poller.Add(time.Now(), s, config)
		if !m.ticking.Running() {
			m.ticking.Set(m.env.Timers, poller.Tick, m.tickPoller)
		}
	}
	s.followTrials()
}

func (s *head) stopPolling() {
	if s.polling != nil {
		s.manager.poller.Remove(s.polling)
		s.polling = nil
		s.followTrials()
	}
}

// Poll implements poller.Head.
func (s *head) Poll() { s.Solicit(nil) }

// PollTails implements poller.Head. A Poll goes to the address that the tail answers from.
func (s *head) PollTails(tails []netip.Addr) {
	for i, tail := range tails {
		tails[i] = s.clients[tail].news.Address
	}
	s.Solicit(tails)
}

// Ping implements poller.Head.
func (s *head) Ping(responder netip.Addr, jitter time.Duration) {
	s.request(lspping.Message{Header: lspping.Header{ReplyMode: lspping.ReplyUDP}, Responder: lspping.Responder{Address: responder}, Jitter: jitter})
}

var answers = map[poller.Method]bus.Answers{poller.ByPoll: bus.AnswersBFD, poller.ByPing: bus.AnswersLSPPing}

// TailChanged implements poller.Head.
func (s *head) TailChanged(tail netip.Addr, is poller.Status) {
	now, c := time.Now(), s.clientOf(tail)
	c.polled = true
	next := s.describeClient(tail, c, now)
	next.State, next.Multipoint.Answers = bus.Down, answers[is.Method]
	if is.State != poller.Starting {
		next.Timers.DetectionTime = uint64(s.polling.Timeout().Microseconds())
	}
	switch is.State {
	case poller.Starting:
		next.Reason = bus.Starting
	case poller.NeverAnswered:
		next.Reason, next.Detail = bus.NoAnswer, "the tail has answered no Poll and no echo request"
	case poller.Answering:
		next.State = bus.Up
	case poller.Silent:
		next.Reason, next.Detail = bus.Timeout, "the tail has stopped answering"
	case poller.ReportsDown:
		c.describeFailure(&next)
	case poller.Unknown:
		next.Reason, next.Detail = bus.Overloaded, "the head cannot keep up with asking the tail, or with its answers"
	}
	if is.Refuses {
		next.Verification = c.refusal
		next.State, next.Reason, next.Detail = bus.Down, bus.BootstrapFailed, c.refusal.Detail
	}

	if next.State != c.status.State {
		next.LastChange = now
	}
	if next.State == bus.Down && c.status.State == bus.Up {
		next.DownCount++
	}
	if c.expiry.Running() && is.State != poller.ReportsDown {
		c.expiry.Stop()
		if !c.news.Up { // An echo reply has ended its report, which the engine still has.
			s.ForgetTail(c.news.Address)
		}
	}
	s.showClient(c, next)
	if next.State == bus.Up {
		s.manager.env.Gauges.TailAnswers(s, tail)
	}
}

// sentRequest is an echo request that asks for replies.
type sentRequest struct {
	sequence uint32
	at       time.Time
}

// noteRequest remembers a request for as long as a reply to it shows that a tail is there now.
func (s *head) noteRequest(sequence uint32) {
	if s.polling == nil {
		return
	}
	now, timeout := time.Now(), s.polling.Timeout()
	s.requests = slices.DeleteFunc(s.requests, func(r sentRequest) bool { return now.Sub(r.at) > timeout })
	s.requests = append(s.requests, sentRequest{sequence, now})
}

// passOnReply reports whether a reply answers such a request.
func (s *head) passOnReply(reply *lspping.Message, tail netip.Addr) bool {
	now := time.Now()
	i := slices.IndexFunc(s.requests, func(r sentRequest) bool { return r.sequence == reply.Sequence })
	if i < 0 || s.polling == nil || now.Sub(s.requests[i].at) > s.polling.Timeout() {
		return false
	}
	if c := s.clients[tail]; c != nil && c.polled {
		// A router that does not understand a request has still received it along the tree.
		refuses := echo.Verdict(reply.Code) == bus.Mismatch
		if refuses {
			c.refusal = echo.Verification(reply.Code, tail)
		}
		s.polling.TakeReply(now, tail, s.requests[i].at, refuses)
	}
	return true
}
