package gauge

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// This file says when trees are tried at full size, and keeps what was found for each tail.

// Tree is a head whose tails are tried.
type Tree interface {
	// Branches wraps an echo request for each branch that can be reached.
	Branches() []frame.Wrapping
	// Targets returns the FECs of its echo requests, and Aim where a trace of it goes.
	Targets() []lspping.FEC
	Aim() echo.Aim
	// AnsweringTails returns those that receive the tree and can reply.
	AnsweringTails() []netip.Addr
	// TailAt returns the address that a tail is known by, given one that it replies from.
	TailAt(source netip.Addr) netip.Addr
	// ShowSize is given what was found for a tail, or zero.
	ShowSize(tail netip.Addr, found bus.Size)
}

// TreeTrials says how a tree is tried.
type TreeTrials struct {
	// Interval is zero if it is not.
	Interval time.Duration
	// Shape is the same only for trees that cross the same links to the same tails.
	Shape string
}

// family is the trees with the same TreeTrials. One is tried for all.
type family struct {
	all    *Gauges
	trials TreeTrials
	trees  map[Tree]bool
	tails  map[netip.Addr]*tailSize
	// rooms has the sizes beneath the labels that some router has given as its limit, and when. Traced
	// is when they were last asked.
	rooms  map[int]time.Time
	traced time.Time

	timer timer.Timer
	// due is when the timer fires, and allDue when the next trial is of every tail.
	due, allDue time.Time
	busy        bool
}

// tailSize is what is known of the way to one tail.
type tailSize struct {
	last bus.Size
	// branch is an index of the tree's Branches, or noBranch.
	branch int
	// limit, if set, is what a router said at the time told.
	limit int
	told  time.Time
}

const noBranch = -1

// FollowTree tries a tree as its config says. The kind calls it after each change of config or state.
func (g *Gauges) FollowTree(t Tree, trials TreeTrials) {
	if old := g.familyOf[t]; old != nil {
		if old.trials == trials {
			return
		}
		old.remove(t)
	}
	if trials.Interval == 0 || g.ctx.Err() != nil {
		return
	}
	f := g.families[trials]
	if f == nil {
		f = &family{all: g, trials: trials, trees: map[Tree]bool{}, tails: map[netip.Addr]*tailSize{}, rooms: map[int]time.Time{}}
		g.families[trials] = f
	}
	f.trees[t], g.familyOf[t] = true, f
	for _, tail := range t.AnsweringTails() {
		g.TailAnswers(t, tail)
	}
}

// TailAnswers follows a tail that has begun to.
func (g *Gauges) TailAnswers(t Tree, tail netip.Addr) {
	switch f := g.familyOf[t]; {
	case f == nil:
	case f.tails[tail] != nil:
		t.ShowSize(tail, f.tails[tail].last)
	default:
		f.tryWithin(firstWait(f.trials.Interval, len(g.families)))
	}
}

func (f *family) remove(t Tree) {
	for tail := range f.tails {
		t.ShowSize(tail, bus.Size{})
	}
	delete(f.trees, t)
	delete(f.all.familyOf, t)
	if len(f.trees) == 0 {
		f.timer.Stop()
		delete(f.all.families, f.trials)
	}
}

// tryWithin brings the next trial forward, and never puts it off.
func (f *family) tryWithin(d time.Duration) {
	if due := time.Now().Add(d); !f.timer.Running() || due.Before(f.due) {
		f.due = due
		f.timer.Set(f.all.Timers, d, f.trialDue)
	}
}

func (f *family) trialDue() {
	g := f.all
	if f.busy {
		f.tryWithin(firstTrial)
		return
	}
	f.busy = true
	g.trials.running.Go(func() {
		g.trials.treeTurns <- struct{}{}
		defer func() { <-g.trials.treeTurns }()

		g.Lock.Lock()
		t := f.openTrial()
		g.Lock.Unlock()
		if t != nil {
			t.run()
		}

		g.Lock.Lock()
		defer g.Lock.Unlock()
		if t != nil {
			t.close()
		}
		f.busy = false
		f.planTrial()
	})
}

// openTrial returns nil if no tail is to be tried. Between the trials of all, only those with a hole
// are, and those that are new.
func (f *family) openTrial() *treeTrial {
	now, interval := time.Now(), f.trials.Interval
	everyTail := !now.Before(f.allDue)
	if everyTail {
		f.allDue = now.Add(interval - within(interval/5))
	}
	tree, answering := f.bestTree()
	var tails []netip.Addr
	for _, tail := range answering {
		known := f.tails[tail]
		if known == nil {
			f.tails[tail] = &tailSize{branch: noBranch}
		}
		if everyTail || known == nil || isHole(known.last) {
			tails = append(tails, tail)
		}
	}
	if len(tails) == 0 {
		return nil
	}
	return newTreeTrial(f, tree, tails)
}

// bestTree returns the one that reaches the most tails, and those.
func (f *family) bestTree() (best Tree, tails []netip.Addr) {
	for t := range f.trees {
		if answering := t.AnsweringTails(); len(answering) > len(tails) {
			best, tails = t, answering
		}
	}
	return best, tails
}

func (f *family) planTrial() {
	if len(f.trees) == 0 {
		return
	}
	wait := time.Until(f.allDue)
	for _, tail := range f.tails {
		if isHole(tail.last) {
			f.all.trials.hint = int(tail.last.Largest)
			wait = min(wait, holeRecheck-within(holeRecheck/5))
			break
		}
	}
	f.tryWithin(max(wait, 0))
}

func (f *family) showSize(tail netip.Addr, found bus.Size) {
	if known := f.tails[tail]; known.last != found {
		known.last = found
		for t := range f.trees {
			t.ShowSize(tail, found)
		}
	}
}
