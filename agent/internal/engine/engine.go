// Package engine runs every BFD session of an agent on one loop: it keeps their
// timers, demultiplexes their packets and sends their frames in batches, with no
// allocation per packet. Other goroutines reach it only through two queues, so
// nothing that they do can hold it up.
package engine

import (
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// Stalls counts the times that the loop ran late. It may be read at any time.
type Stalls struct {
	Count atomic.Uint64
	// Longest is in nanoseconds.
	Longest atomic.Int64
}

// Engine is the packet loop. Its methods may be called from any goroutine, and
// take effect in the order of the calls.
type Engine struct {
	Stalls    Stalls
	Meter     Meter
	Reflected Reflected

	port  frame.Port
	drops *drop.Counters
	epoch time.Time

	mu       sync.Mutex
	commands []func()

	outbox outbox

	// The rest belongs to the loop.
	now fsm.Time
	// backlog is how far the reading of frames is behind now.
	backlog         time.Duration
	random          *rand.Rand
	sessions        map[bfd.Discriminator]*Session
	byKey           map[Key]*Session
	links           map[int32][]*Session // by interface
	local           *frame.Local
	wheel           wheel
	inbox           inbox
	out             batch
	stallGraceUntil fsm.Time
	parsed          parsed
	// reflector is nil while there is none.
	reflector *reflector
	// late is how late this turn began, and packets counts all that were sent or read.
	late    time.Duration
	packets int64

	// kernel is nil where it keeps no sessions, and offloaded counts those that it has.
	kernel    Kernel
	offloaded int
	// bySlot holds the session that has each of the kernel's slots.
	bySlot  []*Session
	silent  func(frame.Slot)
	overdue []*Session
	// kernelDue is when an offloaded session's deadline may next pass, and kernelGraceUntil until
	// when a stall of the machine puts that off.
	kernelDue, kernelGraceUntil fsm.Time
	clockStopped                bool
	watch                       frame.Watch
	// A probe is the packet in routed, which sendProbe hands to the stack. It should come out as direct.
	routed    [1]frame.Out
	direct    frame.Out
	sendProbe func()
	// scratch holds a frame for the length of a check.
	scratch []byte
	// checks counts those of this turn, and doubtedAt is when there was last a sign of trouble.
	checks    int
	doubtedAt fsm.Time
	// memo goes with the next report.
	memo *Memo
	// contradicted are the adopted sessions that did not go on as before.
	contradicted []*Session
	// overlapping is set while an earlier run's programs may still take frames.
	overlapping bool
	// overflows counts the frames that the sockets had no room for. The last was noticed at overflowedAt.
	overflows    uint64
	overflowedAt fsm.Time
}

// New returns an engine that uses the port once Run is called.
func New(port frame.Port, drops *drop.Counters) *Engine {
	return &Engine{
		local: new(frame.Local),
		port:  port, drops: drops, epoch: time.Now(),
		outbox:   outbox{ready: make(chan struct{}, 1)},
		random:   rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())),
		sessions: make(map[bfd.Discriminator]*Session),
		byKey:    make(map[Key]*Session),
		links:    make(map[int32][]*Session),
	}
}

// Add starts a session. Its discriminator must not be in use: that of a removed
// session is free once its report says Gone.
func (e *Engine) Add(local bfd.Discriminator, role fsm.Role, spec *Spec) *Session {
	return e.add(local, role, spec, func(*Session) {})
}

func (e *Engine) add(local bfd.Discriminator, role fsm.Role, spec *Spec, begin func(*Session)) *Session {
	s := &Session{Discriminator: local, spec: spec}
	s.frame = s.room[:0]
	s.offload.armedAt = fsm.Never
	e.outbox.reserve(1)
	e.enqueue(func() {
		s.machine = fsm.New(e.now, role, local, spec.Config, e.random)
		e.sessions[local] = s
		e.wheel.reserve(len(e.sessions))
		e.respecify(s, spec)
		begin(s)
		e.service(s)
	})
	return s
}

// Update gives a running session a new spec.
func (e *Engine) Update(s *Session, spec *Spec) {
	e.command(s, func() {
		e.flushFor(s) // Its ways may change places.
		// The peer's packet has to pass the new checks before the kernel takes it again.
		s.offload.expecting = s.offload.expecting && spec.Config.Keys == s.spec.Config.Keys
		s.offload.local, s.offload.misses, s.offload.news = nil, misses{}, true
		s.offload.check.forgetSending()
		s.machine.Configure(s.configOf(spec))
		if spec.Send.Usable() && !s.usual.usable {
			s.machine.Hurry() // Its last packet went nowhere.
		}
		e.respecify(s, spec)
	})
}

// Bootstrap gives an egress or a tail its peer's discriminator.
func (e *Engine) Bootstrap(s *Session, remote bfd.Discriminator) {
	e.command(s, func() { s.machine.Bootstrap(remote) })
}

// ForgetTail drops a head's record of a tail.
func (e *Engine) ForgetTail(s *Session, tail netip.Addr) {
	e.command(s, func() { s.machine.ForgetTail(tail) })
}

// Close tells a session's peer that it is ending, and then removes it.
func (e *Engine) Close(s *Session) { e.command(s, s.close) }

// Remove ends a session without a word.
func (e *Engine) Remove(s *Session) {
	e.command(s, func() {
		s.report.Obstacle = frame.Changing
		e.remove(s)
	})
}

// SetLocal says what ends at this router.
func (e *Engine) SetLocal(local *frame.Local) {
	e.enqueue(func() {
		e.local = local
		e.recallAnswers(nil)
		e.recheckSoon()
	})
}

func (e *Engine) command(s *Session, do func()) {
	e.enqueue(func() {
		if !s.report.Gone {
			e.recall(s)
			do()
			e.service(s)
		}
	})
}

func (e *Engine) enqueue(command func()) {
	e.mu.Lock()
	e.commands = append(e.commands, command)
	first := len(e.commands) == 1
	e.mu.Unlock()
	if first {
		e.port.Wake()
	}
}

// A turn runs commandsPerTurn commands, or fewer if they take longer than commandTime. That
// bounds the work between two looks at the timers, and spreads the first packets of a large
// commit. It also leaves most of the core to the kernel's softirqs, which the loop outranks.
const (
	commandsPerTurn = 128
	commandTime     = tick / 4
)

// runCommands runs some of the queued commands and reports whether more wait.
func (e *Engine) runCommands() (more bool) {
	e.mu.Lock()
	turn := e.commands[:min(len(e.commands), commandsPerTurn)]
	e.mu.Unlock()
	if len(turn) == 0 {
		return false
	}

	n := 0
	for until := e.clock().Add(commandTime); n < len(turn) && (n%8 != 7 || e.clock() < until); n++ {
		turn[n]()
	}

	e.mu.Lock()
	defer e.mu.Unlock()
	e.commands = e.commands[n:]
	if len(e.commands) == 0 {
		e.commands = nil
	}
	return e.commands != nil
}

func (e *Engine) respecify(s *Session, spec *Spec) {
	e.unkey(s)
	e.drawNumbers(s, spec)
	s.spec, s.usual, s.frame = spec, spec.usual(), s.frame[:0]
	if s.trips == nil && (spec.Accept.Via == ViaReflector || spec.Accept.Loop.On) {
		s.trips = new(roundTrips)
	}
	s.startOrStopCounting()
	if spec.Accept.Key == (Key{}) {
		return
	}
	if old := e.byKey[spec.Accept.Key]; old != nil && old.closing {
		e.remove(old) // Its farewells would take its successor down.
	}
	e.byKey[spec.Accept.Key] = s
	e.indexLink(s, true)
}

func (e *Engine) unkey(s *Session) {
	e.indexLink(s, false)
	if e.byKey[s.spec.Accept.Key] == s {
		delete(e.byKey, s.spec.Accept.Key)
	}
}

func (e *Engine) remove(s *Session) {
	e.unkey(s)
	delete(e.sessions, s.Discriminator)
	e.wheel.cancel(s)
	e.releaseSlots(s)
	e.outbox.reserve(-1)
	s.report.Gone = true
	e.report(s)
}
