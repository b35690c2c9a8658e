package control

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// kind is what makes one kind of session differ from the others.
type kind interface {
	// resolve works out, from the config and the network, how the session's
	// packets travel. An error says why it cannot send; the spec is still used.
	resolve() (engine.Spec, error)
	// react follows a new report from the engine.
	react(before engine.Report)
	// describe adds what only this kind knows to a status.
	describe(*Status)
}

// end is what all kinds of session have in common.
type end struct {
	plane   *Plane
	kind    kind
	params  *spec.Params
	session *engine.Session
	// loopback is the destination of its packets along an LSP, where the config names none.
	loopback netip.Addr
	// timer is the kind's to use.
	timer timer
	// watcher has what its last resolving asked of the network.
	watcher watch.Watcher

	// own is the last source address that it had, which outlasts a time without a way out.
	own netip.Addr
	// spec is shared with the engine, so it is replaced and never changed.
	spec    *engine.Spec
	problem error
	// echoError is why its last echo request could not be sent, while it is not Up.
	echoError error
	report    engine.Report
	shown     shown
	share     share

	// fixed is the discriminator that the config asks for, if any.
	fixed bfd.Discriminator
	port  uint16
	// patient is set while a new session has not had the time to come Up.
	// Nothing is then said to be wrong with it.
	patient bool
	// ended is set once the session is being removed, hidden once it is
	// out of view, and gone once the engine has let go of it.
	ended, hidden, gone bool
	// recorded is set while the next run could adopt it.
	recorded bool
}

// start gives the session to the engine. The kind must be ready to resolve.
func (e *end) start(p *Plane, k kind, role fsm.Role, id bus.Session) {
	e.plane, e.kind = p, k
	e.report.State, e.report.RemoteState, e.report.Obstacle = bfd.Down, bfd.Down, frame.Changing
	if e.params.AdminDown {
		e.report.State, e.report.Cause = bfd.AdminDown, fsm.Disabled
	}
	now := time.Now()
	status := Status{Session: id, Created: now}
	status.LastChange = now

	memo := e.inherit(&status)
	if memo == nil {
		e.port, e.patient = p.ports.take(), true
	}
	e.shown.store(status)
	first, problem := e.resolve()
	if e.spec, e.problem = &first, problem; memo != nil {
		e.session = p.Engine.Adopt(memo.Sent.MyDiscriminator, role, e.spec, memo)
	} else {
		e.session = p.Engine.Add(cmp.Or(e.fixed, p.newDiscriminator()), role, e.spec)
	}
	p.ends[e.session.Discriminator], p.inOrder = e, append(p.inOrder, e)
	after := e.describe()
	e.shown.store(*after)
	p.Observe(nil, after)
}

// newDiscriminator is random, so that it is hard to guess (RFC 5880 §6.8.1).
func (p *Plane) newDiscriminator() bfd.Discriminator {
	for {
		var b [4]byte
		rand.Read(b[:])
		if d := bfd.Discriminator(binary.BigEndian.Uint32(b[:])) | spec.FirstRandomDiscriminator; p.ends[d] == nil && p.probes.open[d] == nil {
			return d
		}
	}
}

// resolve also notes what the session depends on, so that it is refreshed when that changes.
func (e *end) resolve() (s engine.Spec, err error) {
	p := e.plane
	e.watcher.Owner = e
	p.Network.Tracker().Watch(&e.watcher, func() {
		s, err = e.kind.resolve()
		err = cmp.Or(p.routeAll(&s), err)
	})
	c, params := &s.Config, e.params
	c.DesiredMinTx, c.RequiredMinRx, c.DetectMult = params.DesiredMinTx, params.RequiredMinRx, params.Multiplier
	c.AdminDown, c.Keys = params.AdminDown, p.keysFor(params.Auth)
	return s, cmp.Or(e.admit(&s), err)
}

// routeAll leaves out a head's branches that cannot be routed. The others go on.
func (p *Plane) routeAll(s *engine.Spec) (err error) {
	if s.Tree == nil {
		return p.route(&s.Send)
	}
	for i := range s.Tree.Branches {
		err = cmp.Or(err, p.route(&s.Tree.Branches[i]))
	}
	s.Tree.Branches = slices.DeleteFunc(s.Tree.Branches, func(w frame.Wrapping) bool { return !w.Usable() })
	return err
}

// refresh follows a change to the config, the keys or the network.
func (e *end) refresh() {
	if e.ended {
		return
	}
	s, problem := e.resolve()
	if e.ended { // Resolving found that the session has lost its reason to exist.
		return
	}
	if e.problem = problem; !s.Equal(e.spec) {
		e.spec = new(s)
		e.plane.Engine.Update(e.session, e.spec)
	}
	e.publish()
}

// take follows a report from the engine.
func (e *end) take(change engine.Change) {
	if e.ended {
		return
	}
	before := e.report
	e.report = change.Report
	e.followLoad()
	if e.up() {
		e.echoError = nil
	}
	if e.kind.react(before); e.ended {
		return
	}
	if e.report.DampedFor > 0 && before.DampedFor == 0 {
		defer e.undamp()
	}
	after := e.describe()
	if state := e.report.State; state != before.State {
		after.LastChange = change.At
		switch {
		case state == bfd.Up:
			after.LastUp = change.At
		case state == bfd.AdminDown:
			after.AdminDownCount++
		case before.State == bfd.Up:
			after.LastDown = change.At
			after.DownCount++
		}
	}
	if e.show(after); !e.up() && errors.Is(e.problem, errSourceGone) {
		e.refresh() // Now it may take another.
	}
}

func (e *end) publish() { e.show(e.describe()) }

func (e *end) show(after *Status) {
	if before := e.shown.load(&e.plane.before); *after != *before {
		e.shown.store(*after)
		e.plane.Observe(before, after)
	}
}

// close tells the peer that the session is ending, and removes it.
func (e *end) close() {
	e.plane.Engine.Close(e.session)
	e.forget()
}

// forget takes the session out of view. It stays among the Plane's ends until
// the engine has let go of its discriminator.
func (e *end) forget() {
	e.ended, e.hidden = true, true
	e.recount()
	e.plane.unbalanced = true
	e.timer.stop()
	e.plane.Observe(e.shown.load(&e.plane.before), nil)
}

// halt is close for an agent that is stopping: the session stays in view.
// If the agent is restarting, one that is in the kernel goes on.
func (e *end) halt(restarting bool) {
	if e.ended {
		return
	}
	if restarting {
		e.plane.Engine.Leave(e.session)
	} else {
		e.plane.Engine.Close(e.session)
	}
	e.ended = true
	e.timer.stop()
	if k, ok := e.kind.(interface{ release() }); ok {
		k.release()
	}
	if restarting && e.report.Obstacle == 0 {
		return
	}

	after := e.shown.load(&e.plane.after)
	after.State, after.Diagnostic = bus.AdminDown, bfd.AdministrativelyDown.String()
	after.Reason, after.Detail, after.LastChange = bus.Disabled, "the agent was stopped", time.Now()
	after.PacketPath, after.PacketPathDetail = bus.Sockets, ""
	e.show(after)
}

// bePatient gives a session that is new, or enabled again, time to come Up.
func (e *end) bePatient(d time.Duration) {
	e.patient = true
	e.timer.set(e.plane, d, func() {
		e.patient = false
		e.publish()
	})
}

// reenabled reports whether the session has just left AdminDown.
func (e *end) reenabled(before *engine.Report) bool {
	return before.State == bfd.AdminDown && e.report.State != bfd.AdminDown
}

func (e *end) up() bool { return e.report.State == bfd.Up }

// source picks the session's own address: the configured one, or else the one
// that choose finds. That choice is kept while the session is Up, if the router still has it.
func (e *end) source(configured netip.Addr, choose func() (netip.Addr, error)) (source netip.Addr, err error) {
	switch network := e.plane.Network; {
	case configured.IsValid() && !network.IsLocal(configured):
		return configured, fmt.Errorf("%v is not an address of this router", configured)
	case configured.IsValid():
		source = configured
	case e.up() && network.IsLocal(e.own):
		source = e.own
	default:
		source, err = choose()
	}
	if err == nil {
		e.own = source
	}
	return source, err
}

var errSourceGone = errors.New("is no longer an address of this router")

// pinnedSource is source for an end of an LSP, which has to fall before it may send
// from another address (RFC 5884 §7).
func (e *end) pinnedSource(configured netip.Addr, choose func() (netip.Addr, error)) (netip.Addr, error) {
	if e.up() && !configured.IsValid() && !e.plane.Network.IsLocal(e.own) {
		return e.own, fmt.Errorf("%v %w", e.own, errSourceGone)
	}
	return e.source(configured, choose)
}
