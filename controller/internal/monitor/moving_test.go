package monitor_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sort"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/flood"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/controller/internal/replay"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/testkit/netsim"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// These are the figures of replay.Driver, which runs only in real time.
const (
	replayPoll       = 250 * ms
	checkpointLag    = 10 * sec
	replayRepeat     = 5 * sec
	maxReplayRepeats = 6
)

// moving joins a simulation's monitor to a network that moves, as a controller's parts would.
// The simulation's own world then only keeps the time.
type moving struct {
	*netsim.Network
	s *simulation
	// heard, if set, is told of each event that the monitor gets.
	heard func(e *bus.Event, current bool)

	// boots and synced have each agent's last boot id, and the last revision that it confirmed.
	boots  map[string]string
	synced map[string]uint64

	stream []spooled
	// All that was stored before diagnosed has been dealt with, and nothing was missed since cleanSince.
	diagnosed, cleanSince time.Time
	restUntil             time.Time
	repeats               int
}

// newMoving returns a simulation of a network that moves. It stands still until start.
func newMoving(t testing.TB, intent *yangtree.Node, random *rand.Rand) *moving {
	s := newBareSimulation(t, intent)
	s.moving = &moving{s: s, diagnosed: epoch, cleanSince: epoch}
	s.moving.Network = netsim.New(intent, s.moving, epoch, random)
	return s.moving
}

func (m *moving) start() error {
	m.Start()
	m.After(replayPoll, m.pollReplay)
	return m.s.launch()
}

func (m *moving) featuresAt(node string) []bus.Feature {
	if r := m.Router(node); r != nil && r.Agent != nil {
		return r.Agent.Features()
	}
	return nil
}

// configure hands the routers' config to their agents.
func (m *moving) configure(routers map[string]*yangtree.Node) error {
	for _, name := range slices.Sorted(maps.Keys(routers)) {
		r := m.Router(name)
		if r == nil || r.Agent == nil {
			return fmt.Errorf("%s had no agent when the network started", name)
		}
		if err := r.Agent.Configure(routers[name], m.s.revision); err != nil {
			return err
		}
	}
	return nil
}

// wait goes from each thing that happens to the next.
func (m *moving) wait(d time.Duration) {
	s := m.s
	for end := s.now.Add(d); s.now.Before(end); {
		next := m.Next(end)
		if s.due.Before(next) {
			next = s.due
		}
		if next.After(s.now) {
			s.now = next
		}
		m.RunUntil(s.now)
		if !s.now.Before(s.due) {
			s.due = s.now.Add(max(ms, s.monitor.Tick(s.now).Sub(s.now)))
		}
	}
}

// tickSoon follows an input. The controller gathers further ones for a moment.
func (m *moving) tickSoon() {
	if soon := m.s.now.Add(flood.Batch); soon.Before(m.s.due) {
		m.s.due = soon
	}
}

// Store implements netsim.Controller.
func (m *moving) Store(e *bus.Event) { m.stream = append(m.stream, spooled{*e, m.s.now}) }

// Event implements netsim.Controller.
func (m *moving) Event(e *bus.Event, current bool) {
	s := m.s
	current = s.watch.Heard(e, current, s.now)
	if m.heard != nil {
		m.heard(e, current)
	}
	s.monitor.Event(*e, current, s.now)
	if e.Type == bus.Heartbeat {
		m.checkNewBoot(e)
	}
	m.tickSoon()
}

// checkNewBoot confirms an agent's config once more when a new boot of it is heard, as the fleet does.
func (m *moving) checkNewBoot(e *bus.Event) {
	if m.boots == nil {
		m.boots = map[string]string{}
	}
	revision, synced := m.synced[e.Node]
	if synced && m.boots[e.Node] != e.BootID {
		m.Synced(e.Node, revision)
	}
	m.boots[e.Node] = e.BootID
}

// Synced implements netsim.Controller.
func (m *moving) Synced(node string, revision uint64) {
	if m.synced == nil {
		m.synced = map[string]uint64{}
	}
	m.synced[node] = revision
	m.s.monitor.Synced(node, syncstate.Status{Revision: revision}, m.s.now)
	m.tickSoon()
}

func (m *moving) startTrace(r routes.TraceRequest) {
	s, asker := m.s, m.s.monitor
	s.traces = append(s.traces, r.LSP)
	m.Router(r.Ingress).Agent.Trace(r.LSP, r.MaxTTL, r.HopTimeout, func(answers []*probe.Answer, err error) {
		if s.monitor != asker { // The controller has restarted.
			return
		}
		if m.Log != nil {
			m.Log("the trace of %s ends: %s", r.LSP, describeTrace(answers, err))
		}
		s.monitor.Traced(r, answers, err, s.now)
		m.tickSoon()
	})
}

func describeTrace(answers []*probe.Answer, err error) string {
	if err != nil {
		return err.Error()
	}
	var route probe.Route
	for _, a := range answers {
		route = append(route, probe.Hop{Router: a.From})
	}
	return route.String()
}

func (m *moving) restartController() {
	m.s.restartController()
	m.RestartHub()
	m.s.watch.Miss(m.s.now)
}

// pollReplay does what replay.Driver does at each poll.
func (m *moving) pollReplay() {
	m.After(replayPoll, m.pollReplay)
	s := m.s
	switch {
	case s.watch.Owed():
		if s.now.After(m.restUntil) && s.watch.TakeDue(s.monitor.AllHeard(), s.now) {
			m.replay()
			s.watch.Replayed()
		}
		m.cleanSince = s.now
	case s.now.Sub(m.cleanSince) >= checkpointLag:
		m.diagnosed, m.cleanSince = m.cleanSince, s.now
	}
}

func (m *moving) replay() {
	s := m.s
	switch {
	case m.adoptMissed():
		m.diagnosed, m.repeats = s.now, 0
	case m.repeats < maxReplayRepeats:
		m.repeats++
		m.restUntil = s.now.Add(replayRepeat)
		s.watch.Miss(s.now)
	default:
		m.repeats = 0
	}
}

func (m *moving) adoptMissed() (settled bool) {
	s := m.s
	present := s.monitor.Present()
	period, _, err := s.watch.Read(m.storedEvents, m.diagnosed, s.now)
	if err != nil {
		s.t.Fatal(err)
	}
	if !period.Eventful() {
		return true
	}
	period.Reconfigured = s.committed.After(period.From)
	past := must(replay.Run(s.t.Context(), present, period))
	if m.Log != nil {
		m.Log("a replay from %s finds %d episodes", clockTime(period.From), len(past.Episodes))
		for _, episode := range past.Episodes {
			m.Log("  %s %v, %s", episode.Kind, episode.Suspects, span(episode.Opened, episode.Closed))
		}
	}
	m.tickSoon()
	return s.monitor.Incidents().AdoptPast(past, s.now)
}

func (m *moving) storedEvents(since time.Time, each func(*bus.Event, time.Time)) error {
	first := sort.Search(len(m.stream), func(i int) bool { return !m.stream[i].at.Before(since) })
	for i := first; i < len(m.stream); i++ {
		each(&m.stream[i].Event, m.stream[i].at)
	}
	return nil
}

func span(from, until time.Time) string {
	if until.IsZero() {
		return "since " + clockTime(from)
	}
	return clockTime(from) + " to " + clockTime(until)
}
