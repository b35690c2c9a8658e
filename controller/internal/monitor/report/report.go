// Package report keeps what agents say of their sessions in little memory.
package report

import (
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/sessionpack"
)

// Report is a session as its agent reported it. It is never changed.
type Report struct{ sessionpack.Packed }

// maxShared bounds what Reporter remembers, since details may all differ.
const maxShared = 4096

// Reporter makes reports, and has them share what they have alike.
type Reporter struct {
	packer *sessionpack.Packer
	// overridden saves looking up the same result for every session of a silent agent.
	overridden map[overrideKey]*bus.Session
	// absent is by kind.
	absent map[bus.Kind]*Report
}

// NewReporter returns one that has made no report.
func NewReporter() Reporter {
	return Reporter{new(sessionpack.Packer), map[overrideKey]*bus.Session{}, map[bus.Kind]*Report{}}
}

// Report returns the compact form of a session.
func (rr Reporter) Report(s bus.Session) *Report { return &Report{rr.packer.Pack(s)} }

// Whole fills s with the session that was reported, and returns it. A nil report gives nil.
func (r *Report) Whole(s *bus.Session) *bus.Session {
	if r == nil {
		return nil
	}
	r.Unpack(s)
	return s
}

// Absence returns the report for an end that its agent lacks.
func (rr Reporter) Absence(kind bus.Kind, downCount uint32) *Report {
	if rr.absent[kind] == nil {
		rr.absent[kind] = rr.Report(bus.Session{Kind: kind, State: bus.Down, Reason: bus.Absent, Detail: "the agent has no such session"})
	}
	r := rr.absent[kind]
	if downCount > 0 {
		r = new(*r)
		r.DownCount = downCount
	}
	return r
}

// Override is the controller's word on a session's state, in place of its agent's.
type Override struct {
	state  bus.State
	reason bus.Reason
	detail string
	// unheard says that the remote state is not known either.
	unheard bool
}

// The overrides.
var (
	DisabledByIntent = &Override{bus.AdminDown, bus.Disabled, "disabled by the intent", false}
	AgentStopped     = &Override{bus.AdminDown, bus.Disabled, "the agent was stopped", true}
	PollsUnanswered  = &Override{bus.Stale, "", "the router does not answer polls", true}
	AgentUnheard     = &Override{bus.Stale, "", "its agent is not heard", true}
)

type overrideKey struct {
	reported *bus.Session
	by       *Override
}

// Override returns a copy of a report with another state.
func (rr Reporter) Override(r *Report, by *Override) *Report {
	key := overrideKey{r.Session, by}
	if rr.overridden[key] == nil {
		s := *r.Session
		if s.State, s.Reason, s.Detail = by.state, by.reason, by.detail; by.unheard {
			s.RemoteState = ""
		}
		if len(rr.overridden) >= maxShared {
			clear(rr.overridden)
		}
		rr.overridden[key] = rr.packer.Share(s)
	}
	r = new(*r)
	r.Session = rr.overridden[key]
	return r
}
