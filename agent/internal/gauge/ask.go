package gauge

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

// This file asks the routers on a path for their MTUs.

// retrace is how often the routers of a known hole are asked again.
const retrace = time.Minute

// lowerBeneathLabels is lower for the size of what is beneath the labels that a trace follows.
func (l *line) lowerBeneathLabels(room int) {
	if way, ok := l.path.way(); ok && room < largestTried {
		l.lower(room + aboveIP(&way.Wrapping) - way.Untraced)
	}
}

// aboveIP returns how many octets a wrapping puts before its IP header.
func aboveIP(w *frame.Wrapping) int {
	beneath := ipudp.Header{Src: w.IP.Src, Dst: w.IP.Dst}
	return len(w.Append(nil, nil)) - len(beneath.Append(nil, nil))
}

// Ask implements size.Line. The far end of a link gives its MTU in each answer.
func (l *line) Ask() (complete bool, err error) {
	p, g := l.path, l.path.all
	if p.isLink() {
		return true, nil
	}
	g.Lock.Lock()
	aim, askedLately := p.distant.Aim(), time.Since(p.size.traced) < retrace
	g.Lock.Unlock()
	if isRecheck := l.rounds == 1; aim == nil || isRecheck && askedLately {
		return true, nil
	}

	var room int
	err = g.trace(func() (err error) {
		room, complete, err = g.Probes.Room(g.ctx, aim)
		return err
	})
	if err != nil {
		return false, err
	}

	g.Lock.Lock()
	defer g.Lock.Unlock()
	p.size.traced = time.Now()
	l.lowerBeneathLabels(room)
	return complete, nil
}

// trace runs one, once there is room among those under way. It is called without the lock.
func (g *Gauges) trace(run func() error) error {
	select {
	case g.trials.tracing <- struct{}{}:
	case <-g.ctx.Done():
		return g.ctx.Err()
	}
	defer func() { <-g.trials.tracing }()
	return run()
}
