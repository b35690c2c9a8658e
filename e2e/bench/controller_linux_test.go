//go:build bench

package bench

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// Each edge router has an agent, and a link to one of the core routers, which are a full mesh.
	simulatedAgents, coreRouters = 500, 10
	eventsPerSecond              = 50_000
)

// BenchmarkController commits ever more LSPs to a new controller with 500 simulated
// agents. An LSP is one session with two ends. With 10,000 and 100,000, a storm of flaps follows.
func BenchmarkController(b *testing.B) {
	defer debug.SetGCPercent(debug.SetGCPercent(200)) // The agents are to leave the cores to the controller.
	var last convergence
	for _, sessions := range []int{1000, 10_000, 50_000, 100_000} {
		b.Run(fmt.Sprint(sessions), func(b *testing.B) {
			b.ReportMetric(0, "ns/op")
			n := startSimulatedNetwork(b, simulatedAgents, nil)
			baseline := jsonBaseline(b)
			c := n.converge(sessions)
			if sessions == 10_000 {
				compare(b, "converging on 10,000 LSPs / plain JSON", time.Duration(c.seconds*float64(sessions)*float64(time.Second)), baseline)
			}
			if last != (convergence{}) {
				// Each session may cost a fifth more than on the rung below.
				report(b, c.seconds/last.seconds, "time-each-of-last", 1.2)
				report(b, c.megabytes/last.megabytes, "memory-each-of-last", 1.2)
			}
			if last = c; sessions == 10_000 || sessions == 100_000 {
				n.storm(sessions)
			}
		})
	}
}

// simulatedNetwork is a real controller and its simulated agents.
type simulatedNetwork struct {
	*simulation
	b          *testing.B
	controller *loneController
	client     *gnmiclient.Client
	stream     jetstream.Stream
}

// startSimulatedNetwork returns once every agent has sent its first snapshot. The backbone may be nil.
func startSimulatedNetwork(b *testing.B, agents int, bb *backbone) *simulatedNetwork {
	n := &simulatedNetwork{b: b, controller: startLoneController(b)}
	n.simulation = simulate(b, agents, bb, n.controller.nats.ConnectedUrl())
	js, err := jetstream.New(n.controller.nats)
	rig.Check(b, err)
	n.client, err = gnmiclient.Dial(n.controller.gnmi, nil, schema.Network())
	rig.Check(b, err)
	b.Cleanup(n.client.Close)
	rig.Eventually(b, func() (err error) {
		if n.stream, err = js.Stream(b.Context(), bus.Stream); err == nil && n.stored() < uint64(agents) {
			err = fmt.Errorf("%d snapshots have come", n.stored())
		}
		return err
	})
	time.Sleep(2 * time.Second) // Each is to have sent a heartbeat since.
	return n
}

// stored adds up the numbers of the agents' last stored events.
func (n *simulatedNetwork) stored() (events uint64) {
	for _, a := range n.agents {
		m, err := n.stream.GetLastMsgForSubject(n.b.Context(), "pathpulse.v1.event."+a.name+".*")
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			continue
		}
		rig.Check(n.b, err)
		last, err := bus.Decode(m.Subject, m.Data)
		rig.Check(n.b, err)
		events += last[len(last)-1].Seq
	}
	return events
}

// intent has LSPs that start and end evenly at all agents, no two between the same pair.
func (n *simulatedNetwork) intent(sessions int) []byte {
	var nodes, links, lsps []string
	for i, a := range n.agents {
		nodes = append(nodes, fmt.Sprintf(`{"name": %q, "addresses": ["198.18.%d.%d"], "agent": %q}`, a.name, i/250, 1+i%250, a.addr))
		links = append(links, fmt.Sprintf(`{"name": "up%d", "a": {"node": %q}, "z": {"node": "p%d", "address": "198.19.%d.%d"}}`, i, a.name, i%coreRouters, i/250, 1+i%250))
	}
	for i := range coreRouters {
		nodes = append(nodes, fmt.Sprintf(`{"name": "p%d"}`, i))
		for k := range i {
			links = append(links, fmt.Sprintf(`{"name": "p%d-p%d", "a": {"node": "p%[1]d"}, "z": {"node": "p%[2]d"}}`, k, i))
		}
	}
	for i := range sessions {
		from, to, trunk := i%simulatedAgents, (i+1+i/simulatedAgents)%simulatedAgents, ""
		if a, z := from%coreRouters, to%coreRouters; a != z {
			trunk = fmt.Sprintf(`"p%d-p%d", `, min(a, z), max(a, z))
		}
		lsps = append(lsps, fmt.Sprintf(`{"name": "pe%d-pe%d", "from": "pe%[1]d", "to": "pe%[2]d", "labels": "%d", "hops": ["up%[1]d", %[4]s"up%[2]d"], "fec": {"rsvp": {"tunnel-id": %[5]d, "lsp-id": 1}}}`,
			from, to, 16+i, trunk, i%50_000))
	}
	return fmt.Appendf(nil, `{"profiles": [{"name": "default", "interval": "50ms"}], "nodes": [%s], "links": [%s], "lsps": [%s]}`,
		strings.Join(nodes, ","), strings.Join(links, ","), strings.Join(lsps, ","))
}

// meter returns a function that says who has used the cores since, in a unit.
func (n *simulatedNetwork) meter() func(unit time.Duration) string {
	machine, controller, agents := busyTime(n.b), processTime(n.b, n.controller.pid), processTime(n.b, os.Getpid())
	return func(unit time.Duration) string {
		c, a := processTime(n.b, n.controller.pid)-controller, processTime(n.b, os.Getpid())-agents
		in := func(d time.Duration) float64 { return float64(d) / float64(unit) }
		return fmt.Sprintf("%.1f for the controller, %.1f for the agents, and %.1f for all else", in(c), in(a), in(machine()-c-a))
	}
}

// convergence is what a commit cost for each session. The memory is the peak, less what was resident before.
type convergence struct{ seconds, megabytes float64 }

// converge times one gNMI Set of the whole intent, until every router has its config
// and the controller's metrics show every session up.
func (n *simulatedNetwork) converge(sessions int) convergence {
	b, pid := n.b, n.controller.pid
	set := &gnmi.SetRequest{Replace: []*gnmi.Update{{
		Path: &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "network"}}},
		Val:  &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: n.intent(sessions)}},
	}}}
	idle, spent, started := residentMemory(b, pid), n.meter(), time.Now()
	_, err := n.client.Raw().Set(b.Context(), set)
	rig.Check(b, err)
	committed := time.Since(started)
	n.await(func() error {
		if up, _ := n.counts(); up < sessions {
			return fmt.Errorf("%d sessions have both their ends configured", up)
		}
		return nil
	})
	configured := time.Since(started)
	n.await(func() error { return n.allUp(sessions) })
	took, peak := time.Since(started).Seconds(), peakMemory(b, pid)

	b.Logf("committed after %.1f s, and all routers configured after %.1f s; the controller had %.0f MB before", committed.Seconds(), configured.Seconds(), idle)
	b.Logf("seconds of CPU: %s", spent(time.Second))
	report(b, took, "converged-s", 30)
	report(b, peak, "peak-MB", 1000)
	n.checkNoIncident()
	return convergence{took / float64(sessions), (peak - idle) / float64(sessions)}
}

func (n *simulatedNetwork) checkNoIncident() {
	incidents, err := n.client.Get(n.b.Context(), yangtree.MustPath("/network/incidents"), yangtree.StateOnly)
	if rig.Check(n.b, err); incidents.Child("network") != nil {
		n.b.Errorf("nothing failed, and there are incidents: %.500s", incidents.JSON(false))
	}
}

// await is patient, so that a missed target still has its figure.
func (n *simulatedNetwork) await(amiss func() error) {
	for deadline := time.Now().Add(2 * time.Minute); ; {
		asked := time.Now()
		if err := amiss(); err == nil {
			return
		} else if time.Now().After(deadline) {
			n.b.Fatal(err)
		}
		time.Sleep(20*time.Millisecond + 4*time.Since(asked)) // Asking is not to be the load.
	}
}

func (n *simulatedNetwork) allUp(sessions int) error {
	metrics := n.controller.metrics()
	for series, want := range map[string]int{
		`node_configs{status="in-sync"}`: len(n.agents), `lsps{status="up"}`: sessions,
		`sessions{kind="lsp-ingress",state="up"}`: sessions, `sessions{kind="lsp-egress",state="up"}`: sessions,
	} {
		if metrics[series] != want {
			return fmt.Errorf("%s is %d, not %d", series, metrics[series], want)
		}
	}
	return nil
}

// storm has ends fall and rise again, at 50,000 events a second. The agents take turns,
// each with a burst of 40 ends.
func (n *simulatedNetwork) storm(sessions int) {
	const (
		lasting, burst = 4 * time.Second, 40
		events         = eventsPerSecond * int(lasting/time.Second)
		turns          = events / (2 * burst)
	)
	b, pid := n.b, n.controller.pid
	_, snapshots := n.counts()
	stored, spent, started := n.stored(), n.meter(), time.Now()
	last := make([]*bus.Session, simulatedAgents)
	for turn := range turns {
		time.Sleep(time.Until(started.Add(lasting * time.Duration(turn) / time.Duration(turns))))
		a := n.agents[turn%simulatedAgents]
		ends := a.ends[turn/simulatedAgents*burst%len(a.ends):][:burst]
		a.flap(ends)
		last[turn%simulatedAgents] = ends[burst-1]
	}
	// An agent's events are in order, so its last stands for all.
	for i, a := range n.agents {
		n.await(func() error { return n.shows(a, last[i:i+1], "kind", string(last[i].Kind), "name", shownName(last[i])) })
	}
	took := time.Since(started)
	b.Logf("%d events were taken in at %.0f a second", events, float64(events)/took.Seconds())
	b.Logf("µs of CPU for each: %s", spent(time.Duration(events)*time.Microsecond))
	report(b, (took - lasting).Seconds(), "behind-s", 0.5)
	report(b, peakMemory(b, pid), "peak-with-events-MB", 1000)

	// The controller asks for a snapshot if any sequence number is missing.
	if _, now := n.counts(); now != snapshots || n.stored() != stored+uint64(events) {
		b.Errorf("%d snapshots were needed, and %d of %d events were stored", now-snapshots, n.stored()-stored, events)
	}
	n.await(func() error { return n.allUp(sessions) })
	for _, a := range n.agents {
		rig.Check(b, n.shows(a, a.ends))
	}
}

// shownName is that of the end's LSP.
func shownName(s *bus.Session) string { return cmp.Or(s.Binding, s.Name) }

// shows reads the ends of an agent that the keys select, and compares them with the agent's own.
func (n *simulatedNetwork) shows(a *simulatedAgent, ends []*bus.Session, keys ...string) error {
	root, err := n.client.Get(n.b.Context(), yangtree.MustPath("/sessions").Child("session", append(keys, "node", a.name)...), yangtree.StateOnly)
	if err != nil {
		return err
	}
	for _, s := range ends {
		shown := root.Child("sessions").Child("session").Entry(a.name, string(s.Kind), shownName(s))
		if shown.Child("state").Value() != string(s.State) || shown.Child("down-count").Value() != fmt.Sprint(s.DownCount) {
			return fmt.Errorf("%s has %s %s after %d falls, and the controller shows %s", a.name, s.Name, s.State, s.DownCount, shown.JSON(false))
		}
	}
	return nil
}
