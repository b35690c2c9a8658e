package lsp

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp/bootstrap"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp/reverse"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// This file sends what an ingress's two machines ask for, and keeps their time.

// A session that is not Up is pinged every second at first, and then less often.
const (
	quickRetry = time.Second
	// SlowRetry is the longest between two bootstraps.
	SlowRetry = 4 * time.Second
)

func (s *ingress) reverseConfig() reverse.Config {
	return reverse.Config{Paths: s.config.Reverse, RoutedFallback: s.config.RoutedFallback}
}

func (s *ingress) reverseSession() reverse.Session {
	return reverse.Session{
		Discriminator: s.Discriminator(), State: s.Report().State, Labelled: s.Report().Via == engine.ViaLSP,
		NextSequence: s.ping.NextSequence(), Codes: s.all.codes,
	}
}

// pingSoon asks the pacer for a turn.
func (s *ingress) pingSoon() {
	if !s.queued {
		s.queued = true
		s.StopTimer()
		s.all.env.Pacer.Queue(s.takeTurn)
	}
}

func (s *ingress) pingAfter(d time.Duration) { s.SetTimer(timer.Jittered(d), s.pingSoon) }

func (s *ingress) schedule(next bootstrap.Wait) {
	switch next {
	case bootstrap.Idle:
	case bootstrap.Now:
		s.pingSoon()
	case bootstrap.QuickRetry:
		s.pingAfter(quickRetry)
	case bootstrap.SlowRetry:
		s.pingAfter(SlowRetry)
	case bootstrap.ReplyTimeout:
		s.pingAfter(echo.ReplyTimeout)
	case bootstrap.FirstVerification:
		// Many sessions come Up together. They spread their requests, so as to leave the
		// pacer to those that have yet to.
		spread := min(s.config.VerifyInterval, s.all.env.Pacer.Spread(len(s.all.first)))
		s.SetTimer(rand.N(spread+1), s.pingSoon)
	case bootstrap.NextVerification:
		if d := s.untilVerification(); d > 0 {
			s.pingAfter(d)
		}
	}
}

// untilVerification returns zero if a session that is Up need send no further request.
func (s *ingress) untilVerification() time.Duration {
	interval := s.config.VerifyInterval
	switch {
	case s.reverse.Unsettled():
		return min(cmp.Or(interval, echo.Recheck), echo.Recheck)
	case s.ping.Verification().Result != bus.Verified:
		return s.all.env.Pacer.RecheckAfter(interval, len(s.all.first))
	}
	return interval
}

// takeTurn sends the request that is due, and reports whether there was one.
func (s *ingress) takeTurn() bool {
	s.queued = false
	if s.Ended() || s.Params.AdminDown {
		return false
	}
	defer s.Publish()
	turn := s.nextTurn()
	s.schedule(turn.Next)
	if !turn.Send || s.Problem() != nil {
		return false
	}
	if turn.Trial == bootstrap.TrialInstead && s.reverse.WantsTrial() {
		s.sendTrial()
		return true
	}
	s.sendRequest(turn.ReplyMode)
	if turn.Trial == bootstrap.TrialAfter && s.reverse.WantsTrial() {
		s.sendTrial()
	}
	return true
}

func (s *ingress) nextTurn() bootstrap.Turn {
	if !s.Up() {
		turn := s.ping.Bootstrap(s.config.ReplyMode)
		if s.ping.Attempts() >= bootstrap.StartAttempts {
			s.Starting = false
		}
		return turn
	}
	turn := s.ping.Verify(s.config.VerifyInterval > 0 || s.reverse.Unsettled() || s.mayLackLabel())
	if s.ping.RepliesMissing() {
		s.all.env.MissingReplies.Add(&s.Session)
	} else {
		s.all.env.MissingReplies.Forget(&s.Session)
	}
	return turn
}

func (s *ingress) newRequest() *lspping.Message {
	return &lspping.Message{Header: lspping.Header{Sequence: s.ping.NextSequence()}, FECs: s.config.Targets()}
}

// sendRequest sends an echo request the way that the session's BFD packets go.
func (s *ingress) sendRequest(mode lspping.ReplyMode) {
	request := s.newRequest()
	request.ReplyMode = mode
	if !s.Up() {
		request.Discriminator = s.Discriminator() // RFC 5884 §6.1
	}
	s.reverse.Complete(request, s.reverseSession())
	s.ping.Sent(request.ReplyMode != lspping.NoReply)
	s.all.env.Echo.Request(&s.Session, s.Spec().Send, request)
}

// sendTrial asks for a reply along the preferred reverse path, while another is in use.
func (s *ingress) sendTrial() {
	request := s.newRequest()
	s.reverse.CompleteTrial(request, s.reverseSession())
	s.ping.Sent(false)
	s.all.env.Echo.Request(&s.Session, s.Spec().Send, request)
}

// TakeReply does not use a discriminator in the reply: the egress's BFD packets carry that.
func (s *ingress) TakeReply(reply *lspping.Message, a *frame.Arrival) bool {
	if s.reverse.IsTrialReply(reply) {
		wentBack := s.reverse.TrialReply(reply, s.reverseSession())
		if wentBack {
			s.pingSoon()
			s.Publish()
		}
		return true
	}
	outstanding := s.ping.Reply(reply.Sequence, bootstrap.Verification{Result: echo.Verdict(reply.Code), Code: reply.Code, Responder: a.IP.Src})
	if !outstanding {
		return false
	}
	s.all.env.MissingReplies.Answered(&s.Session)
	s.follow(s.reverse.Reply(reply, s.reverseSession()), a)
	s.Publish()
	return true
}

// follow does what a reply means for the reverse path, and plans the next request.
func (s *ingress) follow(outcome reverse.Outcome, a *frame.Arrival) {
	env := s.all.env
	if outcome.NoVerdict {
		s.ping.ClearVerification()
	}
	if outcome.FellBack != nil {
		env.Log.Warn("the egress lacks the preferred reverse path, and takes another", "name", s.Name(), "path", outcome.FellBack.String())
	}
	if outcome.CameAs != nil {
		vrf := env.Routes.VRFOf(s.Spec().Send.Exit.Ifindex)
		if s.all.bindings.validate(vrf, outcome.CameAs, a.IP.Src, a.Labels()).code == lspping.WrongLabel {
			s.reverse.Mismatch()
		}
	}
	switch {
	case outcome.Again:
		s.pingSoon()
	case s.Up():
		s.schedule(bootstrap.NextVerification)
	}
}

func (s *ingress) cameUp() {
	s.StopTimer()
	s.Starting = false
	next := s.ping.CameUp(s.config.VerifyInterval > 0, s.Report().Peer)
	s.schedule(next)
}

func (s *ingress) restartBootstrap() {
	s.ping.Restart()
	s.reverse.Fell()
	if len(s.config.Reverse) > 0 {
		s.ping.ClearVerification() // The next one tells which direction failed.
	}
	s.pingSoon()
}

// arrivalChanged follows the egress's packets, which have begun to come another way.
func (s *ingress) arrivalChanged() {
	ask := s.reverse.ArrivalChanged(s.reverseSession())
	if ask {
		s.pingSoon()
	}
}
