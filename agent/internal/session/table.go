package session

import (
	cryptorand "crypto/rand"
	"encoding/binary"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/capacity"
	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/measure"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/internal/model/sessionpack"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// Options are the parts that a Table works with.
type Options struct {
	Engine *engine.Engine
	Routes routing.Resolver
	Timers *timer.Queue
	Host   Host
	// Observe is told of each change to a session, in order. Before is nil for a new session
	// and after for a removed one. It must not keep the pointers.
	Observe func(before, after *status.Status)
	// Measured takes the numbers of the sessions. It may be nil.
	Measured *measure.Board
	// Record is given what the next run needs to adopt a session, or nil once it cannot.
	Record func(bfd.Discriminator, *handover.Session)
	// NoKernel says why the engine offloads no session to the kernel, if it does not.
	NoKernel string
}

// Table holds the sessions of all kinds.
type Table struct {
	Options
	// byDiscriminator holds every session in the engine, including those being removed.
	byDiscriminator map[bfd.Discriminator]*Session
	// inOrder holds them as they were started, with some that are gone. That is how they
	// lie in memory, which makes a walk over it much the faster.
	inOrder []*Session
	// reserved are the discriminators that are in use, and not by a session.
	reserved map[bfd.Discriminator]bool

	ports     ports
	keys      keyring
	leftover  leftover
	admission admission
	packer    sessionpack.Packer

	// before and after are passed to callbacks, which would else cost an allocation each.
	before, after status.Status
	// drained is made when the Table stops, and signals that no session is left.
	drained chan struct{}
}

// NewTable returns a Table with no sessions.
func NewTable(options Options) *Table {
	t := &Table{
		Options:         options,
		byDiscriminator: make(map[bfd.Discriminator]*Session),
		reserved:        make(map[bfd.Discriminator]bool),
	}
	t.admission.estimator = capacity.NewGovernor(t.Host.Machine())
	t.admission.limits = t.admission.estimator.Limits()
	return t
}

func (t *Table) add(s *Session) {
	t.byDiscriminator[s.Discriminator()] = s
	t.inOrder = append(t.inOrder, s)
}

// Find returns the session that has a discriminator, or nil. It may have ended.
func (t *Table) Find(local bfd.Discriminator) *Session { return t.byDiscriminator[local] }

// newDiscriminator is random, so that it is hard to guess (RFC 5880 §6.8.1).
func (t *Table) newDiscriminator() bfd.Discriminator {
	for {
		var b [4]byte
		cryptorand.Read(b[:])
		d := bfd.Discriminator(binary.BigEndian.Uint32(b[:])) | spec.FirstRandomDiscriminator
		if t.byDiscriminator[d] == nil && !t.reserved[d] {
			return d
		}
	}
}

// Reserve returns a discriminator that no session will have until it is given to Free.
func (t *Table) Reserve() bfd.Discriminator {
	d := t.newDiscriminator()
	t.reserved[d] = true
	return d
}

// Free undoes Reserve.
func (t *Table) Free(d bfd.Discriminator) { delete(t.reserved, d) }

// RefreshAll refreshes every session, oldest first.
func (t *Table) RefreshAll() {
	for _, s := range t.inOrder {
		s.Refresh()
	}
}

// TakeReports hands the engine's reports to their sessions.
func (t *Table) TakeReports() {
	for change := range t.Engine.Changes() {
		s := t.byDiscriminator[change.Discriminator]
		switch {
		case change.Report.Gone:
			t.remove(s)
		case change.Tail.Address.IsValid():
			s.behaviour.(Head).TakeNews(change.Tail, change.Report.Stalled, change.At)
		default:
			s.take(&change)
		}
		s.keepRecord(&change)
	}
	if live := len(t.byDiscriminator); len(t.inOrder) > live+live/8 {
		t.inOrder = slices.DeleteFunc(t.inOrder, func(s *Session) bool { return s.gone })
	}
	t.noteDrained()
}

func (t *Table) remove(s *Session) {
	s.gone = true
	s.watcher.Stop()
	t.ports.release(s.port)
	delete(t.byDiscriminator, s.Discriminator())
	if s.role == fsm.Head {
		s.behaviour.(Head).Gone()
	}
}

// Samples returns the sessions for which keep is true, in no order. It must not keep the pointer.
func (t *Table) Samples(keep func(*status.Status) bool) []status.Sample {
	var kept []*Session // Samples are large, so their slice is not left to grow.
	var heads []Head
	for _, s := range t.inOrder {
		if s.hidden || s.gone {
			continue
		}
		s.shown.Unpack(&t.after)
		if keep(&t.after) {
			kept = append(kept, s)
		}
		if s.role == fsm.Head {
			heads = append(heads, s.behaviour.(Head))
		}
	}
	samples := make([]status.Sample, len(kept))
	for i, s := range kept {
		c := &s.running.Counters
		s.shown.Unpack(&samples[i].Status)
		samples[i].Measured = t.Measured.Get(samples[i].Kind, samples[i].Name)
		samples[i].Counters = status.Counters{
			Received: c.Received.Load(), Sent: c.Sent.Load(), Dropped: c.Dropped.Load(), SendFailures: c.SendFailures.Load(),
		}
		if loss := &samples[i].Measured.Loss; loss.Run != 0 {
			samples[i].Lost = &loss.Lost
		}
	}
	for _, head := range heads {
		for client := range head.Clients() {
			if keep(client) {
				samples = append(samples, status.Sample{Status: *client, Measured: t.Measured.Get(client.Kind, client.Name)})
			}
		}
	}
	return samples
}

// Stop tells every peer that its session is ending, but for those in the kernel if the
// agent is restarting. The channel signals that the engine has let go of all sessions.
func (t *Table) Stop(restarting bool) <-chan struct{} {
	t.drained = make(chan struct{}, 1)
	t.keys.timer.Stop()
	for _, s := range t.byDiscriminator {
		s.halt(restarting)
	}
	t.noteDrained()
	return t.drained
}

// Stopping reports whether Stop has been called. No session may then be started.
func (t *Table) Stopping() bool { return t.drained != nil }

func (t *Table) noteDrained() {
	if t.Stopping() && len(t.byDiscriminator) == 0 && len(t.drained) == 0 {
		t.drained <- struct{}{}
	}
}
