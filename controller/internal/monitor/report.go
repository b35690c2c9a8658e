package monitor

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// report is a bus.Session in a third of the room. It is never changed.
type report struct {
	// Session has what many sessions have alike, such as their state and timers. The
	// fields below, which hide its own, are zero in it.
	*bus.Session

	Name, FEC, Labels, Binding                         string
	LastChange                                         time.Time
	LocalAddress, RemoteAddress, NextHop, responder    netip.Addr
	LocalDiscriminator, RemoteDiscriminator, DownCount uint32
	SourcePort                                         uint16
}

// maxLikenesses bounds what reporter remembers, since details may all differ.
const maxLikenesses = 4096

// reporter makes reports, and has them share what they have alike.
type reporter struct {
	shared map[bus.Session]*bus.Session
	// overruled saves looking up the same result for every session of a silent agent.
	overruled map[overruling]*bus.Session
	// absent is by kind.
	absent map[bus.Kind]*report
}

func newReporter() reporter {
	return reporter{map[bus.Session]*bus.Session{}, map[overruling]*bus.Session{}, map[bus.Kind]*report{}}
}

func (rr reporter) share(s bus.Session) *bus.Session {
	shared := rr.shared[s]
	if shared == nil {
		if len(rr.shared) >= maxLikenesses {
			clear(rr.shared)
		}
		shared = new(s)
		rr.shared[s] = shared
	}
	return shared
}

// take moves a value out of its place.
func take[T any](from *T) (v T) {
	v, *from = *from, v
	return v
}

func (rr reporter) report(s bus.Session) *report {
	r := &report{
		Name: take(&s.Name), FEC: take(&s.FEC), Labels: take(&s.Labels), Binding: take(&s.Binding), LastChange: take(&s.LastChange),
		LocalAddress: take(&s.LocalAddress), RemoteAddress: take(&s.RemoteAddress), NextHop: take(&s.NextHop),
		responder: take(&s.Verification.Responder), SourcePort: take(&s.SourcePort), DownCount: take(&s.DownCount),
		LocalDiscriminator: take(&s.LocalDiscriminator), RemoteDiscriminator: take(&s.RemoteDiscriminator),
	}
	r.Session = rr.share(s)
	return r
}

// whole fills s with the session that was reported, and returns it. A nil report gives nil.
func (r *report) whole(s *bus.Session) *bus.Session {
	if r == nil {
		return nil
	}
	*s = *r.Session
	s.Name, s.FEC, s.Labels, s.Binding, s.LastChange = r.Name, r.FEC, r.Labels, r.Binding, r.LastChange
	s.LocalAddress, s.RemoteAddress, s.NextHop = r.LocalAddress, r.RemoteAddress, r.NextHop
	s.Verification.Responder, s.SourcePort, s.DownCount = r.responder, r.SourcePort, r.DownCount
	s.LocalDiscriminator, s.RemoteDiscriminator = r.LocalDiscriminator, r.RemoteDiscriminator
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
		rr.overruled[key] = rr.share(s)
	}
	r = new(*r)
	r.Session = rr.overruled[key]
	return r
}
