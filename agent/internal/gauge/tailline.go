package gauge

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/gauge/size"
)

// tailLine is the way to one tail in a tree's trial. Its exported methods are called without the lock.
type tailLine struct {
	trial   *treeTrial
	address netip.Addr
	known   *tailSize
	// least, limit, firstLimit, largest and late are as in a line. Above is what stands before the IP header.
	least, limit, firstLimit, largest int
	late                              bool
	above                             int
	// arrived is for the sizes of its current round.
	arrived []bool
}

func (l *tailLine) open(branch *frame.Wrapping, least int) size.Tail {
	g := l.trial.all
	l.least, l.limit, l.above, l.largest, l.late = least, largestTried, aboveIP(branch), 0, false
	if !branch.Routed() {
		l.lower(g.Routes.MTU(branch.Exit.Ifindex))
	}
	if time.Since(l.known.told) < limitLifetime {
		l.lower(l.known.limit)
	}
	l.firstLimit = l.limit
	return size.Tail{Limits: l, Trial: size.Trial{Least: least, Step: echoWord, Last: l.known.last, Hint: g.trials.hint}}
}

func (l *tailLine) lower(mtu int) {
	if mtu > l.least {
		l.limit = min(l.limit, mtu)
	}
}

func (l *tailLine) endRound(err error) size.Round {
	round := size.Round{Arrived: l.arrived, Err: err}
	if l.late { // Large packets are slow here, and not lost.
		round = size.Round{Err: size.ErrUnsure}
	}
	l.arrived = nil
	return round
}

// end leaves the last result standing if there is no new one.
func (l *tailLine) end(r size.Result) {
	switch {
	case r.Err == nil && l.trial.current():
		l.trial.family.showSize(l.address, r.Size)
		if limit := int(r.Size.Expected); limit+echoWord <= l.firstLimit {
			l.known.limit, l.known.told = limit, time.Now()
		}
	case l.largest == 0:
		l.known.branch = noBranch // It may be behind another by now.
	}
}

// Limit implements size.Limits.
func (l *tailLine) Limit() int {
	l.trial.all.Lock.Lock()
	defer l.trial.all.Lock.Unlock()
	return l.limit
}

// Ask implements size.Limits. A trace does not say which tails are behind a router. So its MTU counts
// for a tail only once that is found to be just where the tail's packets stop arriving.
func (l *tailLine) Ask() (complete bool, err error) {
	g, f := l.trial.all, l.trial.family
	g.Lock.Lock()
	measured := l.largest > l.least
	askedLately := l.largest == int(l.known.last.Largest) && isHole(l.known.last) && time.Since(f.traced) < retrace
	g.Lock.Unlock()
	if !measured {
		return true, nil
	}
	if !askedLately {
		if err := l.trial.trace(); err != nil {
			return false, err
		}
	}

	g.Lock.Lock()
	defer g.Lock.Unlock()
	for room, told := range f.rooms {
		switch limit := room + l.above; {
		case time.Since(told) >= limitLifetime:
			delete(f.rooms, room)
		case l.largest <= limit && limit < l.largest+echoWord:
			l.lower(limit)
		}
	}
	return true, nil
}
