package session

import (
	"cmp"
	"iter"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/capacity"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
)

// Each session takes a share of what the agent can carry, before it sends a packet. The
// foremost come first, and then the oldest. Those that do not fit are slowed, and new ones that do
// not fit even then are refused.

const (
	// Sessions at their own intervals may take all of the capacity, which is 1. Slowed ones
	// have a reserve beyond that, so that they take nothing from the older ones.
	withReserve = 1.1
	// Unless all fit, a session gets its place back only within this part of the room. So a
	// limit that wavers changes nothing.
	comfortable = 0.9
	// A rebalance changes so many sessions at most, since each change is a Poll Sequence and an event.
	mostSlowed   = 4096
	mostRestored = 512
)

// load is in packets a second, sent or received.
type load struct{ sockets, kernel float32 }

// of returns the part of the limits that is taken.
func (l load) of(limits capacity.Limits) float64 {
	return float64(l.sockets)/limits.Sockets + float64(l.kernel)/limits.Kernel
}

// totalLoad sums loads.
type totalLoad struct{ sockets, kernel float64 }

func (l *totalLoad) add(more load) {
	l.sockets += float64(more.sockets)
	l.kernel += float64(more.kernel)
}

func (l *totalLoad) remove(less load) { l.add(load{-less.sockets, -less.kernel}) }

func (l *totalLoad) of(limits capacity.Limits) float64 {
	return l.sockets/limits.Sockets + l.kernel/limits.Kernel
}

// admission sets the sessions against what the agent can carry.
type admission struct {
	estimator *capacity.Governor
	limits    capacity.Limits
	// load is what the sessions have been granted, and survey what the last rebalance found.
	load   totalLoad
	survey survey
	// foremost is the part of the load that the foremost sessions have.
	foremost totalLoad
	// unbalanced is set when a session has changed since then.
	unbalanced bool
}

// rebalance grants every session anew, in order of rank. One that runs is never refused: it is
// enough to slow them all.
func (a *admission) rebalance(sessions []*Session) {
	// total starts as what the sessions take if all are slowed, and fast sums those that are not.
	total, wanted := a.measure(sessions)
	var fast float64
	var found survey
	slowings, restorings := 0, 0
	for s := range byRank(sessions) {
		if s.ended {
			continue
		}
		was := s.share.grant
		full, slow := s.costs(a.limits)
		room := 1.0
		if was != asConfigured && wanted > 1 {
			room = comfortable
		}
		g := slowed
		if was == refused && total+slow > withReserve*room {
			g = refused
		} else if was == refused {
			total += slow
		}
		if g != refused && (full <= slow || fast+full <= room && total+full-slow <= withReserve*room) {
			g = asConfigured
			fast += full
			total = total + full - slow
		}

		if least := s.leastFor(g); g != was || least != s.share.least {
			changes, most := &restorings, mostRestored
			if least > s.share.least {
				changes, most = &slowings, mostSlowed
			}
			if *changes < most {
				*changes++
				s.allow(g)
				s.Refresh()
			}
		}
		found.add(s)
	}
	a.survey = found
	a.unbalanced = slowings+restorings > 0
}

// byRank yields the foremost of some sessions, and then the others.
func byRank(sessions []*Session) iter.Seq[*Session] {
	return func(yield func(*Session) bool) {
		for _, foremost := range [...]bool{true, false} {
			for _, s := range sessions {
				if s.share.foremost == foremost && !yield(s) {
					return
				}
			}
		}
	}
}

// measure sums the admitted load afresh. It returns what the sessions that run would take
// if all were slowed, and what all would take if none were.
func (a *admission) measure(sessions []*Session) (allSlowed, wanted float64) {
	a.load, a.foremost = totalLoad{}, totalLoad{}
	for _, s := range sessions {
		if s.ended {
			s.share.counted = load{}
			continue
		}
		a.load.add(s.share.counted)
		if s.share.foremost {
			a.foremost.add(s.share.counted)
		}
		s.share.exposed = s.share.exposed && (a.limits.Stall > 0 || s.report.Stalled)
		full, slow := s.costs(a.limits)
		wanted += full
		if !s.Refused() {
			allSlowed += slow
		}
	}
	return allSlowed, wanted
}

// survey sums up the sessions.
type survey struct {
	slowed, refused uint32
	// demand is their load as configured.
	demand totalLoad
	// slack is the least that any has, and loopSlack the least of those that are not in the kernel.
	slack, loopSlack time.Duration
}

func (v *survey) add(s *Session) {
	if s.Params.AdminDown {
		return
	}
	v.demand.add(s.loadAt(capacity.LeastInterval(s.Params.Multiplier)))
	if s.Refused() {
		v.refused++
		return
	}
	if s.slowedTo() > 0 {
		v.slowed++
	}
	slack := fsm.Slack(max(s.spec.Config.DesiredMinTx, s.share.peerInterval), s.Params.Multiplier)
	if s.Up() {
		slack = s.report.Slack(s.Params.Multiplier)
	}
	v.slack = min(cmp.Or(v.slack, slack), slack)
	if s.report.Obstacle != 0 {
		v.loopSlack = min(cmp.Or(v.loopSlack, slack), slack)
	}
}
