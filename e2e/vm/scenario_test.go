//go:build interop && linux

package vm

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	// patience is how long a case waits for anything. Each second of it costs the host CPU.
	patience = 50 * time.Second
	// relapseTime is how long after its end an incident is opened again by the same fault.
	relapseTime = time.Minute
	// afterglow is how long a verdict is watched. It outlasts each of the diagnosis's own waits.
	afterglow = 12 * time.Second
)

// setup says how a network is monitored.
type setup struct {
	intent string
	// agents are the routers that run one.
	agents []string
	// lsps has the ingress and egress of each LSP of the intent.
	lsps map[string][2]string
}

// scenario is one thing that is done to a calm network, and what pathpulse must make of it.
type scenario struct {
	name string
	// breaks has the circuits and routers at fault. The scenario waits until an earlier incident
	// of theirs can no longer be opened again.
	breaks []string
	run    func(*monitored)
}

// monitored is a network with pathpulse on it.
type monitored struct {
	*network
	*deployment
	setup setup
	// events are those of the scenario that is running.
	events *eventLog
	// circuitOf has the circuit for each of the controller's names of links.
	circuitOf map[string]string
	// repaired says when each circuit or router last had an incident.
	repaired map[string]time.Time
}

// play runs scenarios in turn, on one deployment. After one that fails, the next gets
// rebooted routers and a new deployment.
func (n *network) play(t *testing.T, s setup, scenarios ...scenario) {
	var m *monitored
	for _, sc := range scenarios {
		passed := t.Run(sc.name, func(t *testing.T) {
			n.t = t
			defer n.restore()
			if m == nil {
				m = n.monitor(s)
			}
			m.playOne(sc)
		})
		n.spoilt = n.spoilt || !passed
		if !passed && m != nil {
			m.remove()
			m = nil
		}
	}
	if m != nil {
		m.remove()
	}
}

func (n *network) monitor(s setup) *monitored {
	n.t.Helper()
	n.rebootIfSpoilt()
	if err := poll(2*patience, n.converged); err != nil {
		n.t.Fatalf("%v\n%s", err, n.describeRouters())
	}
	var routers []router
	for _, name := range s.agents {
		routers = append(routers, n.routers[name].router)
	}
	d := deploy(n.noc, s.intent, routers...)
	return &monitored{network: n, deployment: d, setup: s, events: d.openEvents(), circuitOf: map[string]string{}, repaired: map[string]time.Time{}}
}

func (m *monitored) playOne(sc scenario) {
	defer func() {
		if m.t.Failed() {
			m.t.Log(m.describe() + m.describeRouters())
		}
		m.events.forget()
	}()
	for _, name := range sc.breaks {
		time.Sleep(time.Until(m.repaired[name].Add(relapseTime)))
	}
	m.awaitCalm()
	m.expect()
	sc.run(m)
	for _, name := range sc.breaks {
		m.repaired[name] = time.Now()
	}
}

// poll returns amiss's last complaint if it still has one after that long.
func poll(limit time.Duration, amiss func() error) error {
	deadline := time.Now().Add(limit)
	for {
		err := amiss()
		if err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(time.Second)
	}
}

func (m *monitored) await(amiss func() error) {
	m.t.Helper()
	if err := poll(patience, amiss); err != nil {
		m.t.Fatalf("%s after %v: %v", time.Now().Format(clock), patience, err)
	}
}

// awaitCalm waits until FRR has converged, and the controller has everything up and on its true route.
func (m *monitored) awaitCalm() {
	m.t.Helper()
	m.await(m.converged)
	m.await(func() error { return m.agentsAreReady(m.t) })
	m.await(m.linksAreUp)
	m.await(m.lspsAreUp)
}

// routesAreStill returns an error for a while after a move. While the IGP settles, a scenario cannot
// know which paths a cut will meet.
func (m *monitored) routesAreStill() error {
	for _, l := range read[lspEntry](m.t, m.deployment, "lsps") {
		for _, path := range l.members() {
			if ago := time.Since(path.Route.Moved); ago < 10*time.Second {
				return fmt.Errorf("%s has moved %v ago", path.Name, ago)
			}
		}
	}
	return nil
}

func (m *monitored) hasAllAgents() bool { return len(m.setup.agents) == len(m.network.routers) }

// linksAreUp also learns what the controller calls each circuit.
func (m *monitored) linksAreUp() error {
	links := read[linkEntry](m.t, m.deployment, "links")
	for _, l := range links {
		if c := m.circuitAt(l.A, l.Z); c != nil {
			m.circuitOf[l.Name] = c.name
		}
	}
	for _, l := range links {
		if l.State.Status != "up" && (m.hasAllAgents() || l.State.WatchedBy == "echo") {
			return fmt.Errorf("the link %s is %+v", l.Name, l.State)
		}
	}
	if m.hasAllAgents() && len(links) != len(m.circuits) {
		return fmt.Errorf("there are %d links for %d circuits", len(links), len(m.circuits))
	}
	return nil
}

// circuitAt returns the circuit that one of these ends is on, or nil.
func (n *network) circuitAt(ends ...linkEnd) *circuit {
	for _, c := range n.circuits {
		for _, r := range []*frrRouter{c.a, c.z} {
			if slices.ContainsFunc(ends, func(e linkEnd) bool { return e.Node == r.Name && e.Interface == c.port(r) }) {
				return c
			}
		}
	}
	return nil
}

// asCircuits replaces the controller's names of links by those of their circuits.
func (m *monitored) asCircuits(names []string) []string {
	names = slices.Clone(names)
	for i, name := range names {
		if c, known := m.circuitOf[name]; known {
			names[i] = c
		}
	}
	return names
}

// lspsAreUp also checks their routes against the kernels', if every router has an agent.
func (m *monitored) lspsAreUp() error {
	lsps := read[lspEntry](m.t, m.deployment, "lsps")
	if len(lsps) != len(m.setup.lsps) {
		return fmt.Errorf("there are %d LSPs, not %d", len(lsps), len(m.setup.lsps))
	}
	var errs []error
	for _, l := range lsps {
		if l.State.Status != "up" {
			errs = append(errs, fmt.Errorf("%s is %s: %s", l.Name, l.State.Status, l.State.Detail))
		} else if m.hasAllAgents() {
			errs = append(errs, m.hasTrueRoutes(l))
		}
	}
	return errors.Join(errs...)
}

// hasTrueRoutes checks that each of an LSP's paths has one of the kernels' ways, and that together
// they have the links of all.
func (m *monitored) hasTrueRoutes(l lspEntry) error {
	ends := m.setup.lsps[l.Name]
	ways := m.ways(ends[0], ends[1])
	var shown []string
	for _, path := range l.members() {
		hops := m.asCircuits(path.Route.Hops)
		if !slices.ContainsFunc(ways, func(way []string) bool { return slices.Equal(way, hops) }) {
			return fmt.Errorf("%s has the route %+v, and the kernels have %v", path.Name, path.Route, ways)
		}
		shown = slices.Concat(shown, hops, m.asCircuits(path.Route.Branches))
	}
	if !sameSet(shown, slices.Concat(ways...)) {
		return fmt.Errorf("%s crosses %v, and the kernels have %v", l.Name, shown, ways)
	}
	return nil
}

// crossing returns the LSPs that the kernels now send over any of these circuits.
func (m *monitored) crossing(circuits ...string) (lsps []string) {
	for name, ends := range m.setup.lsps {
		crossed := slices.Concat(m.ways(ends[0], ends[1])...)
		if slices.ContainsFunc(circuits, func(c string) bool { return slices.Contains(crossed, c) }) {
			lsps = append(lsps, name)
		}
	}
	return lsps
}

func (m *monitored) stopAgent(name string) {
	m.t.Helper()
	m.note("stop the agent of %s", name)
	if code := m.agents[name].Stop(); code != 0 {
		m.t.Fatalf("the agent of %s has ended with status %d", name, code)
	}
}

func (m *monitored) startAgent(name string) {
	m.t.Helper()
	m.note("start the agent of %s", name)
	m.deployment.startAgent(name)
}

func sameSet(a, b []string) bool {
	return slices.Equal(slices.Compact(slices.Sorted(slices.Values(a))), slices.Compact(slices.Sorted(slices.Values(b))))
}

// lspsOf returns the LSP of each path, which may be an equal-cost member.
func lspsOf(paths []string) (lsps []string) {
	for _, path := range paths {
		lsp, _, _ := strings.Cut(path, "@")
		lsps = append(lsps, lsp)
	}
	return lsps
}
