//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// harm is an action, and the one that undoes it.
type harm struct{ do, undo string }

var (
	kill    = harm{"stop", "start"}
	pause   = harm{"pause", "resume"}
	isolate = harm{"isolate", "rejoin"}
	cut     = harm{"cut", "heal"}
	// The lab has no commands for these two.
	terminate = harm{"terminate", "start"}
	fill      = harm{"fill", "free"}
)

// fault is a harm that was done, at some time between began and ended.
type fault struct {
	harm
	target       string
	began, ended time.Time
}

// threatens reports whether the fault may take down the session of an LSP or a link, whose name
// starts and ends with its routers. Nothing that is done to a server or to the management network may.
func (f *fault) threatens(name string) bool {
	first, last := name[:1], name[len(name)-1:]
	west, east := min(first, last), max(first, last)
	if f.harm == cut {
		a, z, _ := strings.Cut(f.target, "-")
		return west <= a && z <= east
	}
	return f.harm != isolate && (f.target == west || f.target == east)
}

// outcome is what the client of a commit was told.
type outcome string

const (
	acknowledged outcome = "acknowledged"
	refused      outcome = "refused"
	unknown      outcome = "unknown"
	// undone replaces the outcome of a commit that a restore took back.
	undone outcome = "undone"
)

// attempt is a commit that was sent.
type attempt struct {
	generation
	outcome
	began, ended time.Time
}

// ledger is what was really done, as opposed to what was planned. Only the test's own
// goroutine deals in faults.
type ledger struct {
	rounds   []time.Time // when each began
	faults   []*fault
	restarts []restart
	restored bool

	mu       sync.Mutex
	lines    []string
	attempts []*attempt
}

const clock = "15:04:05.000"

func (l *ledger) note(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lines = append(l.lines, time.Now().Format(clock)+" "+fmt.Sprintf(format, args...))
}

func (l *ledger) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Join(l.lines, "\n")
}

func (l *ledger) beginRound() {
	l.rounds = append(l.rounds, time.Now())
	l.note("round %d", len(l.rounds))
}

// inflict does a harm, and returns what undoes it.
func (c *chaos) inflict(h harm, target string) (mend func()) {
	c.Helper()
	f := &fault{harm: h, target: target, began: time.Now()}
	c.ledger.faults = append(c.ledger.faults, f)
	c.act(h.do, target)
	c.ledger.note("%s %s", h.do, target)
	return func() {
		c.Helper()
		c.act(h.undo, target)
		f.ended = time.Now()
		c.ledger.note("%s %s", h.undo, target)
	}
}

func (c *chaos) act(action, target string) {
	c.Helper()
	switch action {
	case terminate.do:
		c.terminate(target)
	case fill.do:
		c.writeFiller()
	case fill.undo:
		c.removeFiller()
	case kill.undo:
		if slices.Contains(c.controllers, target) {
			c.leavers.barStored(target) // It must catch up before it admits anyone.
		}
		fallthrough
	default:
		c.run("lab", action, target)
	}
}

// explainsFall reports whether an LSP's session had a reason to fall at that time.
func (l *ledger) explainsFall(lsp string, at time.Time) bool {
	// An end that was adopted shows as up for a detection time, and its peer takes another.
	const aftermath = 2*longestDetection + 2*time.Second
	return slices.ContainsFunc(l.faults, func(f *fault) bool {
		return f.threatens(lsp) && at.After(f.began) && at.Before(f.ended.Add(aftermath))
	})
}

// explainsIncident reports whether an LSP had been threatened by that time, in the rounds
// since an incident was first opened. A fault that comes back opens its incident again.
func (l *ledger) explainsIncident(lsp string, opened, at time.Time) bool {
	return l.harmedBetween(opened, at, func(f *fault) bool { return f.threatens(lsp) })
}

// explainsMonitorIncident is the same for a fault of pathpulse itself. No harm explains
// such topics as a rival controller, a duplicate agent or a failing webhook.
func (l *ledger) explainsMonitorIncident(in bus.Incident, at time.Time) bool {
	return l.harmedBetween(in.Opened, at, func(f *fault) bool {
		switch in.Topic {
		case "bus":
			return f.harm != cut && f.harm != fill
		case "store":
			return slices.Contains(natsNodes, f.target) || slices.Contains(controllers, f.target)
		case "disk":
			return f.harm == fill
		case "restore":
			return l.restored && f.harm == kill && f.target == loneController
		case "overload":
			return f.harm == pause && slices.Equal(in.Suspects, []string{f.target})
		default:
			return false
		}
	})
}

func (l *ledger) harmedBetween(opened, at time.Time, matches func(*fault) bool) bool {
	since := l.rounds[0]
	for _, began := range l.rounds {
		if began.Before(opened) {
			since = began
		}
	}
	return slices.ContainsFunc(l.faults, func(f *fault) bool { return matches(f) && f.began.After(since) && f.began.Before(at) })
}

func (l *ledger) count(h harm, target string) (n int) {
	for _, f := range l.faults {
		if f.harm == h && f.target == target {
			n++
		}
	}
	return n
}

// commit sends the next generation, and notes what came of it.
func (l *ledger) commit(via string, send func(generation) (outcome, error)) (generation, outcome, error) {
	l.mu.Lock()
	a := &attempt{generation: generation(len(l.attempts) + 1), began: time.Now()}
	l.attempts = append(l.attempts, a)
	l.mu.Unlock()
	result, err := send(a.generation)
	l.mu.Lock()
	a.outcome, a.ended = result, time.Now()
	l.mu.Unlock()
	why := ""
	if err != nil {
		why = ": " + strings.Join(strings.Fields(err.Error()), " ")
	}
	l.note("  commit %d, sent to %s at %s: %s%s", a.generation, via, a.began.Format(clock), result, why)
	return a.generation, result, err
}

// finishedAttempts returns a copy of those that have their outcome.
func (l *ledger) finishedAttempts() (finished []attempt) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, a := range l.attempts {
		if a.outcome != "" {
			finished = append(finished, *a)
		}
	}
	return finished
}

func (l *ledger) undo(g generation) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.attempts[g-1].outcome = undone
}

func (l *ledger) summary() string {
	harms, outcomes := map[harm]int{}, map[outcome]int{}
	for _, f := range l.faults {
		harms[f.harm]++
	}
	for _, a := range l.attempts {
		outcomes[a.outcome]++
	}
	return fmt.Sprintf("after round %d, %d kills, %d clean stops, %d pauses, %d partitions, %d cuts and %d full disks; "+
		"%d commits acknowledged, %d refused, %d undone by a restore and %d of unknown outcome",
		len(l.rounds), harms[kill], harms[terminate], harms[pause], harms[isolate], harms[cut], harms[fill],
		outcomes[acknowledged], outcomes[refused], outcomes[undone], outcomes[unknown])
}
