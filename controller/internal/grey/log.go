package grey

import (
	"slices"
	"time"
)

const (
	// Losses are kept for as long as the slowest leg takes to lose neededLosses at its threshold.
	neededLosses                  = 20
	shortestMemory, longestMemory = 30 * time.Minute, 24 * time.Hour
	// mostLosses bounds the log, and with it the cost of a diagnosis.
	mostLosses = 100_000
	// coarseness says how far apart old checkpoints are: up to their age divided by it.
	coarseness = 4
)

// loss is the packets that a leg has lost by one reading.
type loss struct {
	leg   *leg
	at    time.Time
	round int
	// lost is zero once it has turned out to be no loss of the way's.
	lost int
	// sent is what the leg had sent by then.
	sent float64
	// explained says that the last diagnosis had a cause for it.
	explained bool
}

// checkpoint is what each site had been sent when a round began. The time from there until now is a window.
type checkpoint struct {
	at    time.Time
	round int
	sent  []exposure
}

// lossLog has the losses and the checkpoints, each with the oldest first.
type lossLog struct {
	round  int
	memory time.Duration
	// suspicious says that a loss since the last diagnosis may have made an excess.
	suspicious  bool
	all         []*loss
	checkpoints []*checkpoint
}

func (g *lossLog) add(l *leg, lost int, now time.Time) {
	entry := &loss{leg: l, at: now, round: g.round, lost: lost, sent: l.sent()}
	g.all = append(g.all, entry)
	threshold := l.flow.path.Measuring.Loss
	g.suspicious = l.surplus.add(lost, entry.sent, threshold+background*float64(l.otherHops())) || g.suspicious
	for _, c := range l.way {
		c.site.lostAt, c.site.cleanFrom = now, c.site.sent.sure
		g.suspicious = c.site.surplus.add(lost, c.site.sent.sure+c.site.sent.maybe, threshold) || g.suspicious
	}
	needed := neededLosses / (l.flow.rate * threshold)
	g.memory = max(g.memory, shortestMemory, time.Duration(min(needed, longestMemory.Seconds())*float64(time.Second)))
	l.cleanFrom = entry.sent
	l.recent = slices.DeleteFunc(l.recent, func(old *loss) bool { return now.Sub(old.at) > beforeMove })
	l.recent = append(l.recent, entry)
}

// since returns the losses of a window.
func (g *lossLog) since(c *checkpoint) []*loss {
	first, _ := slices.BinarySearchFunc(g.all, c.round, func(l *loss, round int) int { return l.round - round })
	return g.all[first:]
}

// sentSince returns what a site has been sent in a window.
func (c *checkpoint) sentSince(s *site) exposure {
	if s.index >= len(c.sent) {
		return s.sent
	}
	return exposure{sure: s.sent.sure - c.sent[s.index].sure, maybe: s.sent.maybe - c.sent[s.index].maybe}
}

func (g *lossLog) endRound(sites []*site, now time.Time) {
	g.round++
	latest := &checkpoint{at: now, round: g.round, sent: make([]exposure, len(sites))}
	for i, s := range sites {
		latest.sent[i] = s.sent
	}
	g.checkpoints = append(g.checkpoints, latest)
	for i := len(g.checkpoints) - 2; i > 0; i-- {
		older, newer := g.checkpoints[i-1], g.checkpoints[i+1]
		if newer.at.Sub(older.at) <= now.Sub(newer.at)/coarseness {
			g.checkpoints = slices.Delete(g.checkpoints, i, i+1)
		}
	}

	// A fault that is known can spare its older losses, and must not push out those of another.
	if len(g.all) > mostLosses {
		spare := g.all[len(g.all)-mostLosses/2].round
		g.forget(func(l *loss) bool { return l.explained && l.round < spare })
	}
	for len(g.checkpoints) > 1 && (now.Sub(g.checkpoints[0].at) > max(g.memory, shortestMemory) || len(g.since(g.checkpoints[0])) > mostLosses) {
		g.checkpoints = slices.Delete(g.checkpoints, 0, 1)
	}
	g.all = slices.Delete(g.all, 0, len(g.all)-len(g.since(g.checkpoints[0])))
}

func (g *lossLog) forget(which func(*loss) bool) { g.all = slices.DeleteFunc(g.all, which) }
