package link

import (
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/links"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/internal/network"
)

// watcher is the kind's part in a monitor. Both ends' sessions have the link's name.
type watcher struct {
	monitor.Parts
	paths.ByName
	figures view.FigureTable
}

// session is the path of a link that has one.
type session struct {
	paths.Path
	watcher *watcher
	// hasBeenUp says that it has worked at some time, as far as we or its agents remember.
	hasBeenUp bool
}

func newWatcher(parts monitor.Parts) paths.Kind {
	return &watcher{Parts: parts, ByName: paths.ByName{Table: parts.Paths, Kind: network.OwnSession}, figures: newFigures(parts.View)}
}

// Diagnosers implements paths.Kind. Package correlate knows links, so the kind adds no cause.
func (*watcher) Diagnosers() []correlate.Diagnoser { return nil }

// Set implements paths.Kind.
func (w *watcher) Set(name string, entry intended.Entry, now time.Time) {
	spec, _ := entry.(*Spec)
	s := paths.Find[*session](w.Paths, network.LinkID(name))
	if s != nil && !s.canBecome(spec) {
		w.Paths.Remove(&s.Path)
		s = nil
	}
	switch {
	case spec == nil:
		w.Links.SetSession(name, links.Session{}, now)
		return
	case spec.NoSession != "":
		w.Links.SetSession(name, links.Session{Detail: spec.NoSession}, now)
		return
	case s == nil:
		s = w.newSession(spec)
	}
	link, _ := w.Topology.Link(name)
	s.Reversed = link.A.Node != spec.Ingress
	w.Paths.Place(&s.Path, &spec.Path, now)
	w.Paths.SetBack(&s.Path, network.Reversed(spec.Hops), now)
}

func (w *watcher) newSession(spec *Spec) *session {
	near := w.Paths.End(spec.Ingress, bus.LinkEnd, spec.ID.Name)
	far := near // An echo ends where it began.
	if !spec.Echo {
		far = w.Paths.End(spec.Egress, bus.LinkEnd, spec.ID.Name)
	}
	s := &session{watcher: w}
	s.Init(s, near, far)
	s.Properties = correlate.Properties{TwoWay: true, Echoed: spec.Echo}
	return s
}

func (s *session) canBecome(spec *Spec) bool {
	return spec != nil && spec.Ingress == s.Ingress && spec.Egress == s.Egress && spec.Echo == s.Echoed
}

// Join implements paths.Joiner.
func (s *session) Join(now time.Time) {
	if s.Echoed {
		s.joinEcho(now)
	} else {
		s.joinAgents(now)
	}
}

func (s *session) joinAgents(now time.Time) {
	ends := s.watcher.Paths.ShowEnds(&s.Path)
	s.noteUp(ends)
	outdateFarewell(ends.Ingress, ends.Egress)
	outdateFarewell(ends.Egress, ends.Ingress)
	detail := fmt.Sprintf("%s: %s; %s: %s", s.Ingress, correlate.DescribeEnd(ends.Ingress), s.Egress, correlate.DescribeEnd(ends.Egress))

	// Some interfaces cannot carry the session. One that is only down shows by its carrier.
	if !s.hasBeenUp && (correlate.CannotSend(ends.Ingress) || correlate.CannotSend(ends.Egress)) {
		s.disregard(ends, "its session cannot run ("+detail+")", now)
		return
	}
	s.Observation.Join(ends, lostDirection(ends), now)
	s.show(links.ByBFD, detail, now)
}

// joinEcho takes an echo for evidence, and lists it, only once it has come back. Many routers
// never return it.
func (s *session) joinEcho(now time.Time) {
	table := s.watcher.Paths
	report := table.Describe(&s.Path, &s.Near, s.Near.Session())
	ends := table.Ends(report, nil)
	s.noteUp(ends)
	detail := s.Ingress + ": " + correlate.DescribeEnd(ends.Ingress)

	if !s.hasBeenUp {
		s.disregard(ends, s.Egress+" has no agent, and has never returned an echo ("+detail+")", now)
		return
	}
	table.ShowEnd(&s.Near, report)
	s.Observation.Join(ends, correlate.Unknown, now)
	s.show(links.ByEcho, detail, now)
}

func (s *session) noteUp(ends correlate.Ends) {
	for _, end := range [...]*bus.Session{ends.Ingress, ends.Egress} {
		if end != nil && (end.State == bus.Up || end.DownCount > 0) {
			s.hasBeenUp = true
		}
	}
}

// disregard leaves the link to its carrier, for a session whose failure says nothing of it.
// The path is then starting.
func (s *session) disregard(ends correlate.Ends, why string, now time.Time) {
	for _, end := range [...]*bus.Session{ends.Ingress, ends.Egress} {
		if end != nil && correlate.SessionFailed(end) {
			end.Reason = bus.Starting
		}
	}
	s.Failure = correlate.Failure{} // The other end may have reported first.
	s.Observation.Join(ends, correlate.Unknown, now)
	s.Detail = why
	s.watcher.Links.SetSession(s.ID.Name, links.Session{Detail: why}, now)
}

func (s *session) show(by links.Watch, detail string, now time.Time) {
	s.Detail = ""
	if s.Status != correlate.Up {
		s.Detail = detail
	}
	shown := links.Session{By: by, Status: s.Status, Detail: s.Detail}
	if s.Status == correlate.Down {
		shown.Direction = s.Failure.Direction
	}
	s.watcher.Links.SetSession(s.ID.Name, shown, now)
}

// outdateFarewell corrects an end that still goes by its peer's farewell, while the peer is
// running again and is not heard. Else a link that broke during a reboot would pass for disabled.
func outdateFarewell(end, peer *bus.Session) {
	if end != nil && peer != nil && end.Reason == bus.PeerAdminDown && end.RemoteDiscriminator == 0 && correlate.SessionFailed(peer) {
		end.Reason, end.Detail = bus.NoAnswer, "nothing has arrived since the peer came back"
	}
}

// lostDirection reads which way a session between two agents has failed.
func lostDirection(e correlate.Ends) correlate.Direction {
	there, back := lost(e.Ingress, e.Egress), lost(e.Egress, e.Ingress)
	return correlate.LostDirection(there, back)
}

// lost reports whether the packets of one end do not reach the other. It believes the receiver,
// and else what the sender has been told.
func lost(sender, receiver *bus.Session) bool {
	switch {
	case correlate.CannotSend(sender):
		return true
	case correlate.SessionFailed(receiver):
		return hearsNothing(receiver)
	}
	return correlate.SessionFailed(sender) && !hearsNothing(sender) && sender.RemoteDiagnostic == "control-expiry"
}

// hearsNothing goes by RFC 5880 §6.8.1: an end that hears its peer knows its discriminator.
func hearsNothing(s *bus.Session) bool {
	if s.State != bus.Down {
		return false
	}
	return s.Reason == bus.Timeout || s.Reason == bus.NoAnswer || s.RemoteDiscriminator == 0
}
