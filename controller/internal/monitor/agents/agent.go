// Package agents follows whether each router's agent is alive, is heard, keeps up, and has its
// config. It knows nothing of sessions or paths: each input returns what it has changed.
package agents

import (
	"maps"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// patience is how long an agent that has not fallen silent may leave us without
// its state: after we start, after it is added, or while its events are missing.
const patience = 10 * time.Second

// Liveness is how far an agent's sessions can be believed.
type Liveness int

// The degrees of liveness.
const (
	Stale Liveness = iota
	Live
	Stopped
)

// Changes is a set of the things about an agent that an input has changed.
type Changes uint8

// The changes.
const (
	// LivenessChanged is also set if it has changed and changed back.
	LivenessChanged Changes = 1 << iota
	// StatusChanged is for what is shown of the node.
	StatusChanged
	// EvidenceChanged is for what a diagnosis reads.
	EvidenceChanged
	CarrierChanged
	// ManagementChanged says that the node has become managed or unmanaged, or is managed in another way.
	ManagementChanged
	// SessionsVoid says that what was heard of its sessions no longer counts.
	SessionsVoid
	// ConfigInDoubt says that it may lack any of its config, and ConfigApplied that it has it all.
	ConfigInDoubt
	ConfigApplied
)

// Has reports whether any of some changes are in the set.
func (c Changes) Has(some Changes) bool { return c&some != 0 }

// Agent is a node's agent, or the NETCONF server that stands in for one. Other packages only read its fields.
type Agent struct {
	Name string
	// Intent is nil if the intent lacks the node.
	Intent *intended.Node

	// Liveness has been what it is since Since.
	Liveness Liveness
	Since    time.Time
	// BootID is that of the last heartbeat, which came at Heard. Connected says that this was
	// not too long ago.
	BootID    string
	Heard     time.Time
	Connected bool
	// Carrier is the state of its interfaces, while it is heard.
	Carrier map[string]bool
	// Duplicate says that another agent has its name, if one has.
	Duplicate string
	// Sync is nil until there is word of its config.
	Sync *syncstate.Status

	history correlate.Agent
	// management is how it reaches the controller.
	management management
	// overload is nil while it keeps up.
	overload *overload
	// wanted is the last revision that changed its config, and wantedConfig the latest config.
	wanted       uint64
	wantedConfig *yangtree.Node
	// refusingSince is zero unless pushes fail while it is heard.
	refusingSince time.Time
}

// Polled reports whether the node is a foreign router.
func (a *Agent) Polled() bool { return a.Intent.IsForeign() }

// Managed reports whether the node has an agent or is polled.
func (a *Agent) Managed() bool { return a.Intent.Managed() }

// Stalls returns its latest run of stalls.
func (a *Agent) Stalls() correlate.Stalls { return a.history.Stalls }

// Evidence returns the agent as a diagnosis reads it.
func (a *Agent) Evidence() correlate.Agent {
	e := a.history
	e.Polled = a.Polled()
	e.Heard = a.Heard
	if a.Liveness == Stopped {
		e.Stopped = a.Since
	}
	return e
}

// SetIntent follows a change of the node's intent, which is nil if the node is gone.
func (a *Agent) SetIntent(intent *intended.Node, now time.Time) Changes {
	c := StatusChanged
	wasManaged := a.Managed()
	switched := a.Polled() != intent.IsForeign()
	if switched { // It is to be heard in another way.
		a.Connected = false
		a.BootID = ""
		c |= SessionsVoid | a.setLiveness(Stale, now) | a.setCarrier(nil)
	}
	a.Intent = intent
	a.management.followIntent(intent)
	if a.Managed() != wasManaged || switched {
		a.Since = now
		a.Sync = nil
		a.history = correlate.Agent{Unheard: a.Liveness == Stale}
		c |= ManagementChanged
	}
	return c
}

// SetDuplicate says why another agent seems to have this one's name. Empty stands for none.
func (a *Agent) SetDuplicate(cause string) Changes {
	if a.Duplicate == cause {
		return 0
	}
	a.Duplicate = cause
	return StatusChanged
}

// Event follows one of its events. Current says that none before it is missing.
func (a *Agent) Event(e *bus.Event, current bool, now time.Time) (c Changes) {
	was, wasConnected := a.Liveness, a.Connected
	stopped := a.Liveness == Stopped
	switch e.Type {
	case bus.Stopping:
		stopped = true
		a.Connected = false
		a.BootID = ""
		c = a.setCarrier(e.Carrier)
	case bus.Heartbeat:
		stopped = false
		c = a.heartbeat(e, now)
	case bus.InterfacesChanged:
		a.management.followInterfaces(e.Interfaces)
	default:
	}
	switch {
	case stopped:
		c |= a.setLiveness(Stopped, now)
	case current && a.Connected:
		c |= a.setLiveness(Live, now)
	default:
		c |= a.setLiveness(Stale, now)
	}
	if a.Liveness != was || a.Connected != wasConnected {
		c |= StatusChanged
	}
	return c
}

func (a *Agent) heartbeat(e *bus.Event, now time.Time) (c Changes) {
	if e.BootID != a.BootID {
		if a.BootID != "" { // The last boot never said that it was stopping.
			a.beginOutage(now)
			a.history.Restarted = now
		}
		c = ConfigInDoubt | a.setLiveness(Stale, now)
	}
	a.Connected = true
	a.BootID = e.BootID
	a.Heard = now
	return c | a.noteLoad(e.Load, now) | a.setCarrier(e.Carrier)
}

// Answered follows a foreign router's answer to a poll, which stands for a heartbeat.
func (a *Agent) Answered(now time.Time) (c Changes) {
	if !a.Connected {
		c = StatusChanged
	}
	a.Connected = true
	a.Heard = now
	return c | a.setLiveness(Live, now)
}

// Check notices that the agent has gone missing. It also returns when to look again, or zero.
func (a *Agent) Check(now time.Time) (c Changes, next time.Time) {
	if due := a.Heard.Add(bus.SilentAfter); a.Connected && now.Before(due) {
		next = due
	} else if a.Connected {
		a.Connected = false
		c = StatusChanged | a.setLiveness(Stale, now) | a.setCarrier(nil) | a.miss(correlate.FellSilent, now)
	}
	overdue := a.Managed() && a.Liveness == Stale && now.Sub(a.Since) >= patience
	switch {
	case !overdue || a.history.Silence != correlate.NotSilent || a.lagging():
	case a.Connected:
		c |= a.miss(correlate.OnlyHeartbeats, now)
	default:
		c |= a.miss(correlate.NeverHeard, now)
	}
	return c, next
}

// Extend keeps a time in which the controller was not listening from counting against the agent.
func (a *Agent) Extend(grace time.Duration, now time.Time) {
	a.Since = a.Since.Add(grace)
	if a.Since.After(now) {
		a.Since = now
	}
}

func (a *Agent) miss(how correlate.Silence, now time.Time) Changes {
	a.beginOutage(now)
	a.history.Unheard = false
	a.history.Silence = how
	return EvidenceChanged
}

// beginOutage does nothing while one lasts.
func (a *Agent) beginOutage(now time.Time) {
	if a.history.Lost.IsZero() || !a.history.Back.IsZero() {
		a.history.Lost = now
		a.history.Back = time.Time{}
	}
}

func (a *Agent) setLiveness(l Liveness, now time.Time) Changes {
	if l == a.Liveness {
		return 0
	}
	a.Liveness = l
	a.Since = now
	if l != Stale {
		a.history.Unheard = false
		a.history.Silence = correlate.NotSilent
		if !a.history.Lost.IsZero() && a.history.Back.IsZero() {
			a.history.Back = now
		}
	}
	return LivenessChanged | EvidenceChanged
}

func (a *Agent) setCarrier(carrier map[string]bool) Changes {
	if maps.Equal(a.Carrier, carrier) {
		return 0
	}
	a.Carrier = carrier
	return CarrierChanged | EvidenceChanged
}

// Set has the agents of the intent's nodes, and any other that has been heard, by node.
type Set map[string]*Agent

// Get returns a node's agent, and adds it if it is new.
func (s Set) Get(name string) *Agent {
	if s[name] == nil {
		s[name] = &Agent{Name: name, history: correlate.Agent{Unheard: true}}
	}
	return s[name]
}

// LastLive returns when an agent last became live, of those that are.
func (s Set) LastLive() (last time.Time) {
	for _, a := range s {
		if a.Liveness == Live && a.Since.After(last) {
			last = a.Since
		}
	}
	return last
}
