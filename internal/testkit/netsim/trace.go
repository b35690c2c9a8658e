package netsim

import (
	"errors"
	"time"

	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

const (
	// maxSilent is how many hops in a row may stay silent before a trace gives up.
	maxSilent = 3
	// dialTimeout is how long the controller tries an agent that it cannot reach.
	dialTimeout = 5 * time.Second
)

var (
	errUnreachable = errors.New("the agent cannot be reached")
	errNoSession   = errors.New("the agent has no such session")
	errNoRoute     = errors.New("the kernel has no route to the FEC")
)

// trace is a traceroute under way (RFC 8029 §4.3).
type trace struct {
	session    *ingress
	out        *port
	maxTTL     int
	hopTimeout time.Duration
	done       func([]*probe.Answer, error)

	answers []*probe.Answer
	// silent counts the hops in a row that have not answered. The first of them is asked twice.
	silent  int
	retried bool
}

// Trace runs a traceroute along one of the agent's sessions, and later calls done.
func (a *Agent) Trace(session string, maxTTL int, hopTimeout time.Duration, done func([]*probe.Answer, error)) {
	fail := func(after time.Duration, err error) { a.net.After(after, func() { done(nil, err) }) }
	var s *ingress
	for _, l := range a.lsps {
		if found := l.session(session); found != nil {
			s = found
		}
	}
	switch {
	case !a.running || !a.reachable():
		fail(dialTimeout, errUnreachable)
	case s == nil:
		fail(transit, errNoSession)
	case s.out == nil:
		fail(transit, errNoRoute)
	default:
		t := &trace{session: s, out: s.out, maxTTL: maxTTL, hopTimeout: hopTimeout, done: done}
		a.net.After(transit, t.askNextHop)
	}
}

func (t *trace) askNextHop() {
	s, ttl := t.session, len(t.answers)+1
	answer, wait := t.ask(ttl), 2*transit
	switch {
	case !answer.Lost:
		t.silent, t.retried = 0, false
	case !t.retried:
		t.retried = true
		s.net.After(t.hopTimeout, t.askNextHop)
		return
	default:
		t.silent++
		wait = t.hopTimeout
	}
	t.answers = append(t.answers, answer)
	unlabelled := len(t.out.labelsOut(s.toward)) == 0
	if answer.Egress || unlabelled || t.silent >= maxSilent || ttl >= t.maxTTL {
		s.net.After(wait, t.finish)
	} else {
		s.net.After(wait, t.askNextHop)
	}
}

// finish lets TCP ride out a short loss of the way to the controller.
func (t *trace) finish() {
	a := t.session.agent
	if a.running && a.reachable() {
		t.done(t.answers, nil)
		return
	}
	a.net.After(dialTimeout, func() {
		if a.running && a.reachable() {
			t.done(t.answers, nil)
		} else {
			t.done(nil, errUnreachable)
		}
	})
}

func (t *trace) ask(ttl int) *probe.Answer {
	s, egress := t.session, t.session.toward
	in := s.net.sendLabelled(t.out, egress, s.flow(), ttl).port
	if in == nil || !in.router.answersPing() || !s.net.routes(in.router, s.agent.router, s.flow()) {
		return &probe.Answer{TTL: ttl, Lost: true}
	}
	r, labels := in.router, in.far.labelsOut(egress)
	answer := &probe.Answer{TTL: ttl, From: r.loopback, Interface: in.address, Labels: labelText(labels), Egress: r == egress}
	code := lspping.LabelSwitched
	switch nextHops := r.table[egress.index].switched; {
	case r == egress:
		code = lspping.Egress
	case len(labels) == 0:
		code = lspping.NoMapping
	case len(nextHops) == 0:
		code = lspping.NoLabelEntry
	default:
		for _, p := range nextHops {
			answer.Downstreams = append(answer.Downstreams, probe.Downstream{Address: p.far.address, Labels: labelText(p.labelsOut(egress))})
		}
	}
	answer.ReturnCode = uint8(code)
	return answer
}

func (r *Router) answersPing() bool { return r.AnswersPing || r.Agent != nil && r.Agent.running }
