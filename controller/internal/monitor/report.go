package monitor

import (
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/sessionpack"
)

// report is a session as its agent reported it. It is never changed.
type report struct{ sessionpack.Packed }

// maxLikenesses bounds what reporter remembers, since details may all differ.
const maxLikenesses = 4096

// reporter makes reports, and has them share what they have alike.
type reporter struct {
	packer *sessionpack.Packer
	// overruled saves looking up the same result for every session of a silent agent.
	overruled map[overruling]*bus.Session
	// absent is by kind.
	absent map[bus.Kind]*report
}

func newReporter() reporter {
	return reporter{new(sessionpack.Packer), map[overruling]*bus.Session{}, map[bus.Kind]*report{}}
}

func (rr reporter) report(s bus.Session) *report { return &report{rr.packer.Pack(s)} }

// whole fills s with the session that was reported, and returns it. A nil report gives nil.
func (r *report) whole(s *bus.Session) *bus.Session {
	if r == nil {
		return nil
	}
	r.Unpack(s)
	return s
}

// absence returns the report for an end that its agent lacks.
func (rr reporter) absence(kind bus.Kind, downCount uint32) *report {
	if rr.absent[kind] == nil {
		rr.absent[kind] = rr.report(bus.Session{Kind: kind, State: bus.Down, Reason: bus.Absent, Detail: "the agent has no such session"})
	}
	r := rr.absent[kind]
	if downCount > 0 {
		r = new(*r)
		r.DownCount = downCount
	}
	return r
}

// ruling is the controller's word on a session's state, in place of its agent's.
type ruling struct {
	state  bus.State
	reason bus.Reason
	detail string
	// unheard says that the remote state is not known either.
	unheard bool
}

var (
	disabledByIntent = &ruling{bus.AdminDown, bus.Disabled, "disabled by the intent", false}
	agentStopped     = &ruling{bus.AdminDown, bus.Disabled, "the agent was stopped", true}
	pollsUnanswered  = &ruling{bus.Stale, "", "the router does not answer polls", true}
	agentUnheard     = &ruling{bus.Stale, "", "its agent is not heard", true}
)

type overruling struct {
	reported *bus.Session
	by       *ruling
}

func (rr reporter) overrule(r *report, by *ruling) *report {
	key := overruling{r.Session, by}
	if rr.overruled[key] == nil {
		s := *r.Session
		if s.State, s.Reason, s.Detail = by.state, by.reason, by.detail; by.unheard {
			s.RemoteState = ""
		}
		if len(rr.overruled) >= maxLikenesses {
			clear(rr.overruled)
		}
		rr.overruled[key] = rr.packer.Share(s)
	}
	r = new(*r)
	r.Session = rr.overruled[key]
	return r
}
