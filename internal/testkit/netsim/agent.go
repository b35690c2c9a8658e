package netsim

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// pushTime is how long it takes to give an agent its config, once it can be reached.
const pushTime = 20 * time.Millisecond

// Agent is a router's agent.
type Agent struct {
	// Released makes it one of the first release. It must be set before the agent has a config.
	Released bool
	// DropsOwn has it drop a packet of each session in each second, and say that it was itself.
	DropsOwn bool

	router *Router
	net    *Network
	// config is on its disk. wanted is what the controller has for it, as of revision.
	config, wanted Config
	revision       uint64
	// synced says that the controller has seen this boot have the wanted config.
	synced bool

	running bool
	ends    []*end
	links   map[*port]*linkEnd
	lsps    []*lsp
	// carrier is replaced at a change, since heartbeats share it.
	carrier map[string]bool

	publisher
	hub follower
}

func newAgent(r *Router) *Agent {
	a := &Agent{router: r, net: r.net, links: map[*port]*linkEnd{}}
	a.beat.do, a.retry.do = a.keepBeating, a.transmit
	return a
}

// Configure has the agent given its compiled config, as soon as it can be reached.
func (a *Agent) Configure(compiled *yangtree.Node, revision uint64) error {
	config, err := readConfig(compiled, a.Released)
	if err != nil {
		return err
	}
	for _, l := range config.LSPs {
		if a.net.byLoopback[l.address] == nil {
			return fmt.Errorf("the FEC of LSP %s is no router's first address", l.Name)
		}
	}
	a.wanted, a.revision, a.synced = config, revision, false
	a.net.After(pushTime, a.push)
	return nil
}

func (a *Agent) push() {
	if a.synced || !a.running || !a.reachable() {
		return
	}
	a.synced = true
	a.apply(a.wanted)
	a.net.controller.Synced(a.router.Name, a.revision)
}

// apply starts and closes sessions, and leaves alone those that stay.
func (a *Agent) apply(c Config) {
	before := a.config
	a.config = c
	if !slices.Equal(before.reported, c.reported) {
		a.reportTables()
	}
	a.applyLinks()
	a.applyLSPs()
	for _, e := range slices.Clone(a.ends) {
		if s, isEgress := e.role.(*egress); isEgress {
			s.rebind()
		}
	}
}

func (a *Agent) applyLinks() {
	for _, p := range a.router.ports {
		i := slices.IndexFunc(a.config.Links, func(c LinkConfig) bool { return c.Interface == p.name })
		if s := a.links[p]; s != nil && (i < 0 || s.config != a.config.Links[i]) {
			a.close(&s.end)
			delete(a.links, p)
		}
		if i >= 0 && a.links[p] == nil {
			a.startLink(a.config.Links[i], p)
		}
	}
}

func (a *Agent) applyLSPs() {
	old := map[string]*lsp{}
	for _, l := range a.lsps {
		if slices.ContainsFunc(a.config.LSPs, func(c LSPConfig) bool { return c.Name == l.Name && c.FEC == l.FEC }) {
			old[l.Name] = l
			continue
		}
		for _, s := range l.sessions {
			a.close(&s.end)
		}
	}
	a.lsps = nil
	for _, c := range a.config.LSPs {
		l := old[c.Name]
		if l == nil {
			l = &lsp{agent: a, egress: a.net.byLoopback[c.address]}
		}
		l.LSPConfig = c
		for _, s := range l.sessions {
			s.wake()
			s.Timers = c.Timers
			s.publish()
		}
		l.followRoute()
		a.lsps = append(a.lsps, l)
	}
}

// close removes an end, and tells its peer.
func (a *Agent) close(e *end) {
	e.sayGoodbye()
	a.remove(e)
}

func (a *Agent) remove(e *end) {
	if e.ended {
		return
	}
	e.halt()
	a.ends = slices.DeleteFunc(a.ends, func(other *end) bool { return other == e })
	a.emit(bus.Event{Type: bus.Removed, Kind: e.shown.Kind, Name: e.shown.Name})
}

// Start runs the agent with the config that it has kept. It does nothing if it runs already,
// or if its router has no power.
func (a *Agent) Start() {
	if a.running || a.router.off {
		return
	}
	a.running, a.synced = true, false
	a.carrier = a.readCarriers()
	a.beginBoot()
	a.apply(a.config)
}

// Stop ends the agent cleanly.
func (a *Agent) Stop() {
	if !a.running {
		return
	}
	for _, e := range a.ends {
		e.sayGoodbye()
		e.publish()
	}
	a.emit(bus.Event{Type: bus.Stopping})
	a.transmit()
	a.halt()
}

// Kill ends the agent without a word.
func (a *Agent) Kill() {
	if a.running {
		a.loseUnwritten()
		a.halt()
	}
}

func (a *Agent) halt() {
	for _, e := range a.ends {
		e.halt()
	}
	a.running, a.ends, a.lsps = false, nil, nil
	clear(a.links)
	a.net.stop(&a.beat, &a.retry)
}

func (a *Agent) readCarriers() map[string]bool {
	carrier := map[string]bool{"lo": true}
	for _, p := range a.router.ports {
		carrier[p.name] = p.hasCarrier()
	}
	return carrier
}

func (a *Agent) followCarriers() {
	carrier := a.readCarriers()
	if !a.running || maps.Equal(carrier, a.carrier) {
		return
	}
	a.carrier = carrier
	a.sendHeartbeat()
	for _, e := range a.ends {
		e.publish()
	}
}

// followTables follows a change of the router's entries towards some others.
func (a *Agent) followTables(moved []bool) {
	if !a.running {
		return
	}
	a.reportEntries(moved)
	for _, l := range a.lsps {
		if moved[l.egress.index] {
			l.followRoute()
		}
	}
	for _, e := range a.ends {
		if e.onLSP() && e.state != bus.Up && moved[e.toward.index] {
			e.publish()
		}
	}
}
