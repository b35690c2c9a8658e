package monitor_test

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/replay"
)

// outage is a script with a history, and agents that keep their events while they cannot reach it.
type outage struct {
	*script
	// released agents give no ages. skew is how far each one's wall clock is off.
	released bool
	skew     map[string]time.Duration

	boots   map[string]*boot
	cutOff  map[string]bool
	spools  map[string][]spooled
	history []spooled
	// listening is false while no controller runs.
	listening bool
	diagnosed time.Time
}

type boot struct {
	id    string
	began time.Time
	seq   uint64
}

// spooled is an event, and when it happened or was stored.
type spooled struct {
	bus.Event
	at time.Time
}

const (
	year = 365 * 24 * time.Hour
	// detected is longer than any session takes to notice a cut or a heal.
	detected = 1500 * ms
)

// eachOutage runs a test with today's agents and with those of the first release. No two clocks agree.
func eachOutage(t *testing.T, test func(*outage)) {
	t.Parallel()
	for name, released := range map[string]bool{"today's agents": false, "released agents": true} {
		t.Run(name, func(t *testing.T) { test(newOutage(newScript(t), released)) })
	}
}

func newOutage(s *script, released bool) *outage {
	o := &outage{
		script: s, released: released, skew: map[string]time.Duration{"pe1": year, "pe2": -30 * year, "pe3": -time.Minute},
		boots: map[string]*boot{}, cutOff: map[string]bool{}, spools: map[string][]spooled{}, listening: true, diagnosed: s.now,
	}
	s.deliver = o.publish
	o.pass(40 * sec)
	return o
}

func (o *outage) publish(e bus.Event, current bool) {
	b := o.boots[e.Node]
	if b == nil || b.id != e.BootID {
		b = &boot{id: e.BootID, began: o.now.Add(-ms)}
		o.boots[e.Node] = b
	}
	if e.Type != bus.Heartbeat {
		b.seq++
	}
	e.Seq, e.Time = b.seq, o.now.Add(o.skew[e.Node])
	if !o.released {
		e.Uptime = o.now.Sub(b.began).Milliseconds()
	}
	if !o.cutOff[e.Node] {
		o.store(e, current)
	} else if e.Type != bus.Heartbeat {
		o.spools[e.Node] = append(o.spools[e.Node], spooled{e, o.now})
	}
}

func (o *outage) store(e bus.Event, current bool) {
	if e.Type != bus.Heartbeat {
		o.history = append(o.history, spooled{e, o.now})
	}
	if o.listening {
		o.monitor.Event(e, o.watch.Heard(&e, current, o.now), o.now)
		o.due = o.now
	}
}

func (o *outage) nodes() []string { return slices.Sorted(maps.Keys(o.agents)) }

func (o *outage) cutOffAgents(nodes ...string) {
	for _, node := range nodes {
		o.cutOff[node] = true
	}
}

// reconnect lets agents back, some time apart.
func (o *outage) reconnect(apart time.Duration, nodes ...string) {
	for _, node := range nodes {
		for _, e := range o.spools[node] {
			if !o.released {
				e.Age = o.now.Sub(e.at).Milliseconds()
			}
			o.store(e.Event, false)
		}
		o.cutOff[node], o.spools[node], o.agents[node].known = false, nil, false
		o.pass(apart)
	}
}

// stopController leaves NATS running.
func (o *outage) stopController() {
	o.listening = false
	o.monitor.StandBy()
}

func (o *outage) startController() {
	o.listening = true
	o.restartController()
	o.watch.Miss(o.now)
}

// pass lets time pass, and replays when the controller would.
func (o *outage) pass(d time.Duration) {
	for end := o.now.Add(d); o.now.Before(end); {
		o.wait(200 * ms)
		if o.listening && o.watch.TakeDue(o.monitor.AllHeard(), o.now) {
			if o.replay() {
				o.diagnosed = o.now
			} else {
				o.watch.Miss(o.now)
			}
			o.watch.Replayed()
		}
	}
}

func (o *outage) replay() (settled bool) {
	present := o.monitor.Present()
	period, _, err := o.watch.Read(func(since time.Time, each func(*bus.Event, time.Time)) error {
		for _, e := range o.history {
			if !e.at.Before(since) {
				each(&e.Event, e.at)
			}
		}
		return nil
	}, o.diagnosed, o.now)
	if err != nil {
		o.t.Fatal(err)
	}
	return o.monitor.AdoptPast(must(replay.Run(o.t.Context(), present, period)), o.now)
}

// fault is a cut that has been healed.
type fault struct{ from, until time.Time }

func (o *outage) cutFor(link string, d time.Duration) (f fault) {
	f.from = o.now
	o.cut(link)
	o.pass(d)
	f.until = o.now
	o.heal(link)
	o.pass(3 * sec)
	return f
}

// told returns the changes that went to the webhooks of the incidents that have paths, by id.
func (o *outage) told() map[string][]correlate.Incident {
	told := map[string][]correlate.Incident{}
	for _, in := range o.records {
		if len(o.incidents[in.ID].Paths) > 0 {
			told[in.ID] = append(told[in.ID], in)
		}
	}
	return told
}

// expectOnly checks how many incidents have paths, and that replaying everything adds nothing.
func (o *outage) expectOnly(n int) {
	o.t.Helper()
	o.pass(30 * sec)
	records := len(o.records)
	o.diagnosed = o.history[0].at
	if o.replay(); len(o.records) != records {
		o.t.Errorf("a second replay tells of %s", describe(o.records[records]))
	}
	if told := o.told(); len(told) != n {
		for id := range told {
			o.t.Log(describe(o.incidents[id]), o.incidents[id].Timeline)
		}
		o.t.Fatalf("%d incidents have paths, want %d", len(told), n)
	}
}

// expectFault returns the changes of the incident that has a fault's times and this description.
func (o *outage) expectFault(f fault, want string) []correlate.Incident {
	o.t.Helper()
	for id, changes := range o.told() {
		in := o.incidents[id]
		if in.Opened.Sub(f.from).Abs() > detected {
			continue
		}
		if got := describe(in); got != id+" "+want || in.Closed.Sub(f.until).Abs() > detected {
			o.t.Errorf("got %s, which lasted %v\nwant %s, which lasted %v", got, in.Duration(), want, f.until.Sub(f.from))
		}
		return changes
	}
	o.t.Fatalf("no incident opened at %v: %+v", f.from, o.told())
	return nil
}

func (o *outage) expectLate(f fault, want string) {
	o.t.Helper()
	if changes := o.expectFault(f, want); len(changes) != 1 || changes[0].Closed.IsZero() {
		o.t.Errorf("it is told %d times, first as %s", len(changes), changes[0].Status())
	}
}

const (
	coreFault = "link [p1-p2]: pe1-pe3 pe2-pe4 pe3-pe1; return lost: detour"
	sideFault = "link [p1-p3 p3 p3-p2]: detour"
)

func TestFaultsWhileTheControllerIsAwayBecomeClosedIncidents(t *testing.T) {
	eachOutage(t, func(o *outage) {
		o.stopController()
		o.cutOffAgents(o.nodes()...)
		o.pass(5 * sec)
		core := o.cutFor("p1-p2", 25*sec)
		o.pass(10 * time.Minute)
		side := o.cutFor("p1-p3", sec)
		o.startController()
		o.reconnect(2*sec, o.nodes()...)
		o.expectOnly(2)
		o.expectLate(core, coreFault)
		o.expectLate(side, sideFault)
	})
}

func TestFaultsThatAnOutsideServerStoredBecomeClosedIncidents(t *testing.T) {
	eachOutage(t, func(o *outage) {
		o.stopController()
		core := o.cutFor("p1-p2", 5*sec)
		o.pass(5 * sec)
		o.startController()
		o.expectOnly(1)
		o.expectLate(core, coreFault)
	})
}

func TestAFaultWhileAllAgentsAreCutOffBecomesAClosedIncident(t *testing.T) {
	for name, apart := range map[string]time.Duration{"together": sec, "far apart": 30 * sec} {
		t.Run(name, func(t *testing.T) {
			eachOutage(t, func(o *outage) {
				o.cutOffAgents(o.nodes()...)
				o.pass(5 * sec)
				core := o.cutFor("p1-p2", 5*sec)
				o.reconnect(apart, o.nodes()...)
				o.expectOnly(1)
				if name == "together" {
					o.expectLate(core, coreFault)
					return
				}
				// The first agents' reports tell only part, so the webhooks get a correction.
				changes := o.expectFault(core, coreFault)
				last := changes[len(changes)-1]
				if len(changes) != 2 || changes[0].Closed.IsZero() || describe(last) != last.ID+" "+coreFault {
					o.t.Errorf("it is told %d times, last as %s", len(changes), describe(last))
				}
			})
		})
	}
}

func TestAFaultThatWasSeenIsNotToldAgainAndItsUnseenRelapseIs(t *testing.T) {
	eachOutage(t, func(o *outage) {
		seen := o.cutFor("p1-p2", 3*sec)
		o.stopController()
		records := len(o.records)
		o.cutOffAgents(o.nodes()...)
		unseen := o.cutFor("p1-p2", 3*sec)
		o.startController()
		o.reconnect(sec, o.nodes()...)
		o.expectOnly(2)
		o.expectFault(seen, coreFault)
		o.expectLate(unseen, coreFault)
		if len(o.records) != records+1 {
			o.t.Errorf("%d changes follow the restart", len(o.records)-records)
		}
	})
}

func TestUnseenFlapsAreOneIncident(t *testing.T) {
	eachOutage(t, func(o *outage) {
		o.stopController()
		o.cutOffAgents(o.nodes()...)
		all := fault{from: o.now}
		for range 4 {
			all.until = o.cutFor("p1-p2", 2*sec).until
			o.pass(8 * sec)
		}
		o.startController()
		o.reconnect(sec, o.nodes()...)
		o.expectOnly(1)
		if o.expectLate(all, coreFault); o.records[0].Flaps != 3 {
			o.t.Errorf("it has %d flaps", o.records[0].Flaps)
		}
	})
}

func TestAnIncidentThatEndedUnseenClosesAtItsRealTime(t *testing.T) {
	eachOutage(t, func(o *outage) {
		first := fault{from: o.now}
		o.cut("p1-p2")
		o.pass(30 * sec)
		o.diagnosed = o.now
		o.stopController()
		o.cutOffAgents(o.nodes()...)
		o.pass(5 * sec)
		first.until = o.now
		o.heal("p1-p2")
		o.pass(20 * sec)
		second := o.cutFor("p1-p2", 5*sec)
		o.startController()
		o.reconnect(200*ms, o.nodes()...)
		o.expectOnly(2)
		changes := o.expectFault(first, coreFault)
		if closed := changes[len(changes)-1].Closed; closed.Sub(first.until).Abs() > detected || !changes[len(changes)-2].Closed.IsZero() {
			o.t.Errorf("the webhooks are not told once that it closed at %v: %+v", first.until, changes)
		}
		o.expectLate(second, coreFault)
	})
}

func TestAFaultThatBeganUnseenOpensAtItsRealTime(t *testing.T) {
	for name, lasts := range map[string]time.Duration{"it lasts": time.Minute, "it ends before it is diagnosed": 3 * sec} {
		t.Run(name, func(t *testing.T) {
			eachOutage(t, func(o *outage) {
				o.stopController()
				o.cutOffAgents(o.nodes()...)
				f := fault{from: o.now}
				o.cut("p1-p2")
				o.pass(10 * sec)
				o.startController()
				o.reconnect(200*ms, o.nodes()...)
				o.pass(lasts)
				f.until = o.now
				o.heal("p1-p2")
				o.expectOnly(1)
				if first := o.expectFault(f, coreFault)[0]; first.Opened.Sub(f.from).Abs() > detected {
					o.t.Errorf("the webhooks are first told that it opened at %v, and it was at %v", first.Opened, f.from)
				}
			})
		})
	}
}

func TestAFaultIsFoundThoughAnAgentRestartedAfterIt(t *testing.T) {
	for name, end := range map[string]func(*world, string){"stopped": (*world).stop, "killed": (*world).kill} {
		t.Run(name, func(t *testing.T) {
			o := newOutage(newScript(t), false)
			o.stopController()
			o.cutOffAgents(o.nodes()...)
			core := o.cutFor("p1-p2", 5*sec)
			o.pass(10 * sec)
			end(o.world, "pe3")
			o.pass(8 * sec)
			o.start("pe3")
			o.pass(10 * sec)
			o.startController()
			o.reconnect(sec, o.nodes()...)
			if name == "stopped" {
				o.expectOnly(1)
			} else if o.expectOnly(2); o.records[1].Kind != correlate.AgentFault || o.records[1].Suspects[0] != "pe3" {
				t.Errorf("the crash is told as %s", describe(o.records[1]))
			}
			o.expectLate(core, coreFault)
		})
	}
}

func TestLateReportsTakenForThePresentOpenNoIncident(t *testing.T) {
	o := newOutage(newScript(t), false)
	o.cutOffAgents(o.nodes()...)
	o.monitor.StandBy()
	core := o.cutFor("p1-p2", 5*sec)
	o.pass(10 * sec)
	o.monitor.Lead("B", nil, o.now)

	// As after a pause of the controller, when old heartbeats and the first message were in its sockets.
	for _, node := range o.nodes() {
		spool := o.spools[node]
		falls := slices.IndexFunc(spool, func(e spooled) bool { return e.Session != nil && e.Session.State == bus.Up })
		o.store(bus.Event{Type: bus.Heartbeat, Node: node, BootID: spool[0].BootID, Seq: spool[0].Seq - 1, Uptime: spool[0].Uptime}, true)
		for _, e := range spool[:falls] {
			o.store(e.Event, true)
		}
		o.spools[node] = spool[falls:]
	}
	o.wait(100 * ms)
	o.reconnect(200*ms, o.nodes()...)
	o.expectOnly(1)
	o.expectLate(core, coreFault)
}

func TestAStepOfAnAgentsClockMovesNoUnseenFault(t *testing.T) {
	eachOutage(t, func(o *outage) {
		o.cutOffAgents(o.nodes()...)
		o.pass(5 * sec)
		core := o.cutFor("p1-p2", 5*sec)
		o.skew["pe1"] += 24 * time.Hour
		o.skew["pe3"] -= time.Hour
		o.reconnect(sec, o.nodes()...)
		o.expectOnly(1)
		o.expectLate(core, coreFault)
	})
}

func TestAnUnseenCutOfATreeBecomesAClosedIncident(t *testing.T) {
	o := newOutage(scriptFor(t, "testdata/tree.yaml"), false)
	seen := o.cutFor("core-east", 5*sec)
	want := describe(o.incidents["A1"])[len("A1 "):]
	o.pass(2 * time.Minute)
	o.stopController()
	o.cutOffAgents(o.nodes()...)
	unseen := o.cutFor("core-east", 5*sec)
	o.startController()
	o.reconnect(sec, o.nodes()...)
	o.expectOnly(2)
	o.expectFault(seen, want)
	o.expectLate(unseen, want)
}

func TestAnAgentThatHungUnseenIsNotTakenForALink(t *testing.T) {
	o := newOutage(newScript(t), false)
	o.stopController()
	o.agents["pe3"].running = false
	hung := map[*bus.Session]bus.Session{} // The world would time its sessions out meanwhile.
	for _, l := range o.lsps {
		if l.Ingress == "pe3" {
			hung[l.in] = *l.in
		} else if l.Egress == "pe3" {
			hung[l.out] = *l.out
		}
	}
	o.pass(10 * sec)
	for s, was := range hung {
		*s = was
	}
	o.agents["pe3"].running = true
	for s := range hung {
		o.set("pe3", s, bus.Down, bus.Timeout)
	}
	o.pass(10 * sec)
	o.startController()
	if o.expectOnly(1); o.records[0].Kind != correlate.AgentFault {
		t.Errorf("it is told as %s", describe(o.records[0]))
	}
}
