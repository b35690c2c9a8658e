package monitor_test

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// counting has the agents of the world that stands still count loss. They lose just the share that
// they should, with nothing left to chance, and no session falls for it.
type counting struct {
	s *simulation
	// ofHop and ofLSP have the shares that are lost.
	ofHop map[network.Hop]float64
	ofLSP map[string]float64
	// burst has the packets that each session across a hop loses in the next second.
	burst map[network.Hop]float64
	ends  map[*bus.Session]*counts
	seq   uint64
}

type counts struct {
	sent, lost float64
	published  time.Time
}

func (p *player) counted() *counting {
	if p.counting == nil {
		failf("`measure` must come first")
	}
	return p.counting
}

var lossVerbs = map[string]verb{
	"measure": func(p *player, a *arguments) {
		if !a.has("loss") {
			failf("without an `igp`, only loss is measured")
		}
		p.counting = &counting{
			s: p.simulation, ofHop: map[network.Hop]float64{}, ofLSP: map[string]float64{}, burst: map[network.Hop]float64{}, ends: map[*bus.Session]*counts{},
		}
		p.every(sec, p.counting.publish)
	},
	"impair": func(p *player, a *arguments) {
		hops := a.directions()
		var how struct{ Loss share }
		if !a.has("none") {
			a.fields(&how)
		}
		for _, hop := range hops {
			p.counted().ofHop[hop] = float64(how.Loss)
		}
	},
	"impair-lsp": eachLSP(func(p *player, l *lspEnds, a *arguments) {
		p.counted().ofLSP[l.Name] = float64(shareOf(a.word("a percentage")))
	}),
	"burst": func(p *player, a *arguments) {
		hops, packets := a.directions(), a.number()
		for _, hop := range hops {
			p.counted().burst[hop] = float64(packets)
		}
	},
}

// directions takes LINK [from NODE].
func (a *arguments) directions() []network.Hop {
	link := a.link()
	if a.has("from") {
		return []network.Hop{a.hopOf(link)}
	}
	return slices.DeleteFunc(slices.Clone(a.p.hops), func(hop network.Hop) bool { return hop.Link != link })
}

func (c *counting) publish() {
	s := c.s
	ends := map[string][]bus.Measurement{}
	count := func(node string, session *bus.Session, detection time.Duration, way []network.Hop, loss float64) {
		if !up(session) {
			return
		}
		if c.ends[session] == nil {
			c.ends[session] = new(counts)
		}
		e, packets := c.ends[session], 3/detection.Seconds()
		before := uint64(e.lost)
		for _, hop := range way {
			loss += c.ofHop[hop]
			e.lost += c.burst[hop]
		}
		e.sent += packets
		e.lost += packets * loss
		if lost := uint64(e.lost); lost != before || s.now.Sub(e.published) >= 25*sec {
			e.published = s.now
			ends[node] = append(ends[node], bus.Measurement{Kind: session.Kind, Name: session.Name, Loss: bus.Loss{Run: 1, Received: uint64(e.sent) - lost, Lost: lost}})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.lsps)) {
		l := s.lsps[name]
		count(l.Egress, l.out, l.Detection, l.Hops, c.ofLSP[name])
		count(l.Ingress, l.in, l.Detection, l.back, 0)
	}
	for _, e := range s.linkEnds {
		if !e.Echo {
			count(e.out.From, e.session, e.Detection(), []network.Hop{e.out.Reverse()}, 0)
		}
	}
	clear(c.burst)
	c.seq++
	for _, name := range slices.Sorted(maps.Keys(s.agents)) {
		if a := s.agents[name]; a.running && !a.isolated {
			s.monitor.Measurements(&bus.Measurements{
				Node: name, BootID: fmt.Sprint(a.boots), Seq: c.seq, Uptime: s.now.Sub(epoch).Milliseconds(), Ends: ends[name],
			}, s.now)
		}
	}
}
