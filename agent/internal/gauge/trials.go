package gauge

import (
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// This file says when each path is tried at full size.

const (
	// holeRecheck is how soon a path with a hole is tried again, so that a repair shows quickly.
	holeRecheck = 10 * time.Second
	// A path's first trial comes after firstTrial, and within firstTrialGap more for each path.
	firstTrial    = 3 * time.Second
	firstTrialGap = 20 * time.Millisecond
	// limitLifetime is how long a path is tried only up to what its routers have said.
	limitLifetime = 15 * time.Minute

	// mostTrials and mostTraces bound those of paths that are under way. Links do not wait for them.
	mostTrials = 64
	mostTraces = 4
	// mostTreeTrials bounds those of trees, which have turns of their own.
	mostTreeTrials = 16
	// echoShare is the part of the rate of echo requests that trials may take.
	echoShare = 0.25
)

// trials is what all paths' trials share.
type trials struct {
	running sync.WaitGroup
	// waiting are the paths whose trial is due, and active counts those whose trial runs.
	waiting []*path
	active  int
	// requesters has those that send echo requests, by the handle in them.
	requesters map[bfd.Discriminator]requester
	// hint is the Largest of the last hole that was found. One hole is in many paths.
	hint int

	// These are used without the lock.
	limiter *rate.Limiter
	// replies is for those that the trials of trees ask for.
	replies            *rate.Limiter
	tracing, treeTurns chan struct{}
}

func newTrials() trials {
	return trials{
		requesters: map[bfd.Discriminator]requester{},
		limiter:    rate.NewLimiter(1, 1), replies: rate.NewLimiter(rate.Every(replyGap), replyBurst),
		tracing: make(chan struct{}, mostTraces), treeTurns: make(chan struct{}, mostTreeTrials),
	}
}

func (t *trials) setEchoRate(perSecond int) {
	t.limiter.SetLimit(rate.Limit(perSecond) * echoShare)
	t.limiter.SetBurst(1 + perSecond/100)
}

// sizeState is a path's part in its trials.
type sizeState struct {
	timer timer.Timer
	// busy is set from when a trial is due until it has ended.
	busy bool
	// run counts the resets, each of which voids a trial that is under way.
	run  int
	last bus.Size
	// limit, if set, is what a path's routers said at the time told. Traced is when they were last asked.
	limit        int
	told, traced time.Time
}

// startTrials follows the session's coming Up, and a change of the interval.
func (p *path) startTrials() {
	if p.probing.SizeInterval == 0 {
		p.resetSize()
		return
	}
	p.trySoon()
}

func (p *path) resetSize() {
	p.size.run++
	p.size.limit = 0
	p.showSize(bus.Size{})
	p.trySoon()
}

func (p *path) trySoon() {
	others := p.all.tried
	if p.isLink() {
		others = 0
	}
	p.tryAfter(firstWait(p.probing.SizeInterval, others))
}

// firstWait returns the time until a first trial, among so many.
func firstWait(interval time.Duration, trials int) time.Duration {
	spread := time.Second + time.Duration(trials)*firstTrialGap
	return min(firstTrial, interval) + within(min(spread, interval))
}

func isHole(found bus.Size) bool { return found.Largest < found.Expected }

func (p *path) tryAfter(d time.Duration) {
	p.size.timer.Stop()
	if p.probing.SizeInterval > 0 && !p.size.busy {
		p.size.timer.Set(p.all.Timers, d, p.trialDue)
	}
}

func (p *path) showSize(found bus.Size) {
	p.size.last = found
	if s := p.session; !s.Ended() {
		p.all.Sessions.Measured.SetSize(s.Shown().Kind, s.Name(), found)
	}
}

func (p *path) trialDue() {
	p.size.busy = true
	if p.isLink() {
		p.runTrial()
		return
	}
	t := &p.all.trials
	t.waiting = append(t.waiting, p)
	t.runWaiting()
}

func (t *trials) runWaiting() {
	for len(t.waiting) > 0 && t.active < mostTrials {
		p := t.waiting[0]
		t.waiting[0] = nil
		t.waiting = t.waiting[1:]
		p.runTrial()
	}
}

// runTrial starts one in the background, if the session can send.
func (p *path) runTrial() {
	g, t := p.all, &p.all.trials
	way, ok := p.way()
	if !ok || p.probing.SizeInterval == 0 {
		p.size.busy = false
		p.tryAfter(p.probing.SizeInterval)
		return
	}
	l := p.openLine(&way)
	trial := l.newTrial()
	if !p.isLink() {
		t.active++
	}
	t.running.Go(func() {
		found, err := trial.Run()

		g.Lock.Lock()
		defer g.Lock.Unlock()
		l.packets.close()
		p.endTrial(l, found, err)
		if !p.isLink() {
			t.active--
			t.runWaiting()
		}
	})
}

// endTrial leaves the last result standing if there is no new one. That is no sign of a repair.
func (p *path) endTrial(l *line, found bus.Size, err error) {
	s := &p.size
	s.busy = false
	if !l.current() {
		p.trySoon()
		return
	}
	if err == nil {
		p.showSize(found)
		if limit := int(found.Expected); !p.isLink() && limit < l.firstLimit {
			s.limit, s.told = limit, time.Now()
		}
	}
	interval := p.probing.SizeInterval
	if isHole(s.last) {
		p.all.trials.hint = int(s.last.Largest)
		interval = min(interval, holeRecheck)
	}
	p.tryAfter(interval - within(interval/5))
}
