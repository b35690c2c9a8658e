// Package session is what all kinds of session share: their place in the engine, their
// discriminators, ports and keys, their admission, their status and their adoption.
//
// A kind embeds a Session in a type of its own that implements Behaviour. Everything here
// needs the control plane's lock held, unless it says otherwise.
package session

import (
	"cmp"
	"errors"
	"iter"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// Behaviour is what makes one kind of session differ from the others. It may also be a
// Releaser, an Adopter or a Head.
type Behaviour interface {
	// Resolve works out, from the config and the network, how the session's packets travel.
	// It is called again when an answer that the network gave it changes. An error says
	// why the session cannot send; the spec is still used.
	Resolve() (engine.Spec, error)
	// React follows a new report from the engine.
	React(before engine.Report)
	// Describe adds what only this kind knows to a status.
	Describe(*status.Status)
}

// Releaser is a Behaviour with timers or searches of its own.
type Releaser interface {
	// Release ends them, as the agent stops.
	Release()
}

// Head is the Behaviour of a session with the role fsm.Head.
type Head interface {
	// TakeNews follows a tail's report of a failure, or its answer to a Poll.
	TakeNews(news fsm.TailNews, stalled bool, at time.Time)
	// Clients yields the statuses of its records of tails.
	Clients() iter.Seq[*status.Status]
	// Gone says that the session has ended, and its discriminator is free again.
	Gone()
}

// Identity is what a session keeps for life.
type Identity struct {
	Role               fsm.Role
	Kind               bus.Kind
	Name, FEC, Binding string
	// Discriminator is drawn at random if it is zero.
	Discriminator bfd.Discriminator
	// DownCount is where the count of its falls starts.
	DownCount uint32
	// Foremost makes it the last to be slowed or refused, whatever its age.
	Foremost bool
}

// Session is one end of a BFD session.
type Session struct {
	// Params must be set before Start. A change takes effect at the next Refresh.
	Params *spec.Params
	// Loopback is the destination of its packets along an LSP, where the config names none.
	// Start replaces it if the session is adopted.
	Loopback netip.Addr

	table     *Table
	behaviour Behaviour
	running   *engine.Session
	timer     timer.Timer
	// watcher has what its last resolving asked of the network.
	watcher watch.Watcher

	// source is the last source address that it had, which outlasts a time without a way out.
	source netip.Addr
	// spec is shared with the engine, so it is replaced and never changed.
	spec    *engine.Spec
	problem error
	// echoError is why its last echo request could not be sent, while it is not Up.
	echoError error
	report    engine.Report
	// shown is the status that was last observed.
	shown status.Packed
	share share

	port uint16
	role fsm.Role
	// Starting is set while a new session has not had the time to come Up. Nothing is then
	// said to be wrong with it.
	Starting bool
	// ended is set once the session is being removed, hidden once it is out of view, and
	// gone once the engine has let go of it.
	ended, hidden, gone bool
	// recorded is set while the next run could adopt it.
	recorded bool
	// posted is set while the board has a count of its loss.
	posted bool
}

// Start gives the session to the engine. The behaviour must be ready to resolve.
func (s *Session) Start(t *Table, behaviour Behaviour, id Identity) {
	s.table, s.behaviour, s.role = t, behaviour, id.Role
	s.share.foremost = id.Foremost
	s.report.State, s.report.RemoteState, s.report.Obstacle = bfd.Down, bfd.Down, frame.Changing
	if s.Params.AdminDown {
		s.report.State, s.report.Cause = bfd.AdminDown, fsm.Disabled
	}
	now := time.Now()
	first := status.Status{
		Session: bus.Session{Kind: id.Kind, Name: id.Name, FEC: id.FEC, Binding: id.Binding, DownCount: id.DownCount, LastChange: now},
		Created: now,
	}
	adopted := s.adopt(&id, &first)
	if adopted == nil {
		s.port = t.ports.take()
		s.Starting = true
	}
	s.store(&first)

	resolved, problem := s.resolve()
	s.spec = &resolved
	s.problem = problem
	if adopted != nil {
		s.running = t.Engine.Adopt(adopted.Sent.MyDiscriminator, id.Role, s.spec, adopted)
	} else {
		s.running = t.Engine.Add(cmp.Or(id.Discriminator, t.newDiscriminator()), id.Role, s.spec)
	}
	t.add(s)

	after := s.describe()
	s.store(after)
	t.Observe(nil, after)
}

// Name returns the name that the session was started with.
func (s *Session) Name() string { return s.shown.Name }

// Shown returns the status that was last observed. It must not be changed.
func (s *Session) Shown() *status.Packed { return &s.shown }

// Behaviour returns the one that the session was started with.
func (s *Session) Behaviour() Behaviour { return s.behaviour }

// Discriminator returns the local one. There is none yet during the first Resolve.
func (s *Session) Discriminator() bfd.Discriminator { return s.running.Discriminator }

// Port returns the UDP source port that the session has for life.
func (s *Session) Port() uint16 { return s.port }

// Spec returns what the engine was last given. There is none yet during the first Resolve.
func (s *Session) Spec() *engine.Spec { return s.spec }

// Problem returns the error of the last resolving.
func (s *Session) Problem() error { return s.problem }

// Report returns the engine's last report.
func (s *Session) Report() *engine.Report { return &s.report }

// Up reports whether the session was Up at the engine's last report.
func (s *Session) Up() bool { return s.report.State == bfd.Up }

// Ended reports whether the session has been closed or removed, or the agent is stopping.
func (s *Session) Ended() bool { return s.ended }

// Reenabled reports whether the session has just left AdminDown.
func (s *Session) Reenabled(before *engine.Report) bool {
	return before.State == bfd.AdminDown && s.report.State != bfd.AdminDown
}

// SetTimer sets the session's one timer, which stops when the session ends.
func (s *Session) SetTimer(d time.Duration, call func()) { s.timer.Set(s.table.Timers, d, call) }

// StopTimer stops that timer.
func (s *Session) StopTimer() { s.timer.Stop() }

// StartTime is how long most new sessions may take to come Up before they are said to
// have failed. A peer that is not Up sends once a second.
const StartTime = 4 * time.Second

// StartWithin gives a session that is new, or enabled again, time to come Up. It uses the timer.
func (s *Session) StartWithin(d time.Duration) {
	s.Starting = true
	s.SetTimer(d, func() {
		s.Starting = false
		s.Publish()
	})
}

// Bootstrap gives an egress or a tail its peer's discriminator.
func (s *Session) Bootstrap(remote bfd.Discriminator) { s.table.Engine.Bootstrap(s.running, remote) }

// ForgetTail has the engine drop a head's record of a tail.
func (s *Session) ForgetTail(tail netip.Addr) { s.table.Engine.ForgetTail(s.running, tail) }

// Solicit has a head poll some of its tails one by one, or all at once if there are none.
func (s *Session) Solicit(tails []netip.Addr) { s.table.Engine.Solicit(s.running, tails) }

// take follows a report from the engine.
func (s *Session) take(change *engine.Change) {
	if s.ended {
		return
	}
	before := s.report
	s.report = change.Report
	s.followLoad()
	if s.Up() {
		s.echoError = nil
	}
	s.behaviour.React(before)
	if s.ended {
		return
	}
	newlyDamped := s.report.DampedFor > 0 && before.DampedFor == 0

	after := s.describe()
	countTransition(after, before.State, s.report.State, change.At)
	s.show(after)
	if !s.Up() && errors.Is(s.problem, errSourceGone) {
		s.Refresh() // Now it may take another.
	}
	if newlyDamped {
		s.undamp()
	}
}

func countTransition(s *status.Status, from, to bfd.State, at time.Time) {
	if from == to {
		return
	}
	s.LastChange = at
	switch {
	case to == bfd.Up:
		s.LastUp = at
	case to == bfd.AdminDown:
		s.AdminDownCount++
	case from == bfd.Up:
		s.LastDown = at
		s.DownCount++
	}
}

// Close tells the peer that the session is ending, and removes it.
func (s *Session) Close() {
	s.table.Engine.Close(s.running)
	s.hide()
}

// Remove ends the session without a word to the peer.
func (s *Session) Remove() {
	s.table.Engine.Remove(s.running)
	s.hide()
}

// hide takes the session out of view. It stays in the Table until the engine has let go
// of its discriminator.
func (s *Session) hide() {
	t := s.table
	s.ended, s.hidden = true, true
	s.recount()
	t.admission.unbalanced = true
	s.timer.Stop()
	s.shown.Unpack(&t.before)
	t.Observe(&t.before, nil)
}

// halt is Close for an agent that is stopping: the session stays in view. If the agent
// is restarting, one that is in the kernel goes on.
func (s *Session) halt(restarting bool) {
	if s.ended {
		return
	}
	if restarting {
		s.table.Engine.Leave(s.running)
	} else {
		s.table.Engine.Close(s.running)
	}
	s.ended = true
	s.timer.Stop()
	if r, ok := s.behaviour.(Releaser); ok {
		r.Release()
	}
	if restarting && s.report.Obstacle == 0 {
		return
	}

	after := &s.table.after
	s.shown.Unpack(after)
	after.State, after.Diagnostic = bus.AdminDown, bfd.AdministrativelyDown.String()
	after.Reason, after.Detail = bus.Disabled, "the agent was stopped"
	after.LastChange = time.Now()
	after.PacketPath, after.PacketPathDetail = bus.Sockets, ""
	s.show(after)
}
