package replay

import (
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/internal/network"
)

// maxRuns bounds the restarts and gaps of one agent that are replayed, since each costs as much as a snapshot.
const maxRuns = 100

type action int

const (
	// report gives the monitor an event. The node's heartbeats go on from then.
	report action = iota
	// doubt says that events are missing from here on.
	doubt
	// silence ends the node's heartbeats.
	silence
)

type input struct {
	at    time.Time
	node  string
	what  action
	event *bus.Event
}

// script is what a controller would have heard.
type script struct {
	present *monitor.Present
	period  Period
	start   time.Time

	inputs []input
	// fellSilent has the nodes whose agents crashed or hung.
	fellSilent map[string]bool
}

func newScript(present *monitor.Present, period Period, start time.Time) *script {
	s := &script{present: present, period: period, start: start, fellSilent: map[string]bool{}}
	for _, node := range slices.Sorted(maps.Keys(present.Agents)) {
		s.addNode(node)
	}
	s.addSilences()
	slices.SortStableFunc(s.inputs, func(a, b input) int { return a.at.Compare(b.at) })
	return s
}

func (s *script) add(at time.Time, node string, what action, event *bus.Event) {
	if at.Before(s.period.From) {
		at = s.start // It only tells how things stood.
	}
	s.inputs = append(s.inputs, input{at, node, what, event})
}

func (s *script) snapshot(at time.Time, node, bootID string, sessions []bus.Session) {
	s.add(at, node, report, &bus.Event{Type: bus.Snapshot, Node: node, BootID: bootID, Sessions: sessions})
}

func (s *script) addNode(node string) {
	agent := s.present.Agents[node]
	runs := splitRuns(ownEvents(s.period.Events[node], agent))
	if excess := len(runs) - maxRuns; excess > 0 {
		runs = runs[excess:]
		runs[0][0].Lost++
	}
	stopping := &bus.Event{Type: bus.Stopping, Node: node}
	if len(runs) == 0 {
		if agent.Stopped {
			s.add(s.start, node, report, stopping)
		} else if agent.BootID != "" {
			s.snapshot(s.start, node, agent.BootID, agent.Sessions())
		}
		return
	}

	initial := initialSessions(runs, agent)
	for i, run := range runs {
		first, last := run[0], run[len(run)-1]
		begins := first.At
		switch {
		case i > 0:
		case first.Seq > 1 && first.Lost == 0:
			begins = s.start
		case first.Seq == 1 && (first.Gap != "" || first.Uptime == 0):
			// The boot before it left no last word.
			s.snapshot(s.start, node, "before "+first.BootID, likelyUp(agent.Sessions(), nil))
			s.fellSilent[node] = true
		case first.Seq == 1:
			s.add(s.start, node, report, stopping)
		}
		s.snapshot(begins, node, first.BootID, initial[i])
		for j := range run {
			if e := &run[j]; e.Type != bus.Snapshot {
				s.add(e.At, node, report, &e.Event)
			}
		}
		switch {
		case last.Type == bus.Stopping:
		case i+1 < len(runs) && (runs[i+1][0].BootID == last.BootID || runs[i+1][0].Lost > 0):
			s.add(last.At, node, doubt, nil)
		case i+1 < len(runs):
			s.fellSilent[node] = true
		case agent.BootID != last.BootID:
			s.add(last.At, node, silence, nil)
		}
	}
}

// ownEvents leaves out those of a second agent with the same name. Another boot is the agent's own
// only if it came before the present one began.
func ownEvents(events []Event, agent monitor.Agent) []Event {
	if agent.BootID == "" {
		return events
	}
	first := slices.IndexFunc(events, func(e Event) bool { return e.BootID == agent.BootID })
	if first < 0 {
		return nil
	}
	var own []Event
	if e := events[first]; e.Seq == 1 || e.Lost > 0 {
		own = slices.Clone(events[:first])
	}
	for _, e := range events[first:] {
		if e.BootID == agent.BootID {
			own = append(own, e)
		}
	}
	return own
}

// splitRuns splits a node's events where its boot changes, or some are missing.
func splitRuns(events []Event) (runs [][]Event) {
	from := 0
	for i := range events {
		if i+1 == len(events) || events[i+1].BootID != events[i].BootID || events[i+1].Seq != events[i].Seq+1 {
			runs = append(runs, events[from:i+1])
			from = i + 1
		}
	}
	return runs
}

// addSilences finds the agents that had died or hung, since their heartbeats are not kept. When one
// end of a session times out and the other, which was up, has nothing to say, it was not running.
func (s *script) addSilences() {
	type end struct {
		node string
		path network.PathID
	}
	down := map[end]bool{}
	inputs := slices.SortedStableFunc(slices.Values(s.inputs), func(a, b input) int { return a.at.Compare(b.at) })
	for _, in := range inputs {
		if in.what != report || in.event.Session == nil {
			continue
		}
		session := in.event.Session
		path, far := s.present.FarEnd(in.node, session)
		wasDown := down[end{in.node, path}]
		down[end{in.node, path}] = session.State != bus.Up
		// A router that loses power may take its neighbours' carriers with it.
		lostCarrier := session.Kind == bus.LinkEnd && session.Reason == bus.CannotSend
		if far == "" || wasDown || session.Reason != bus.Timeout && !lostCarrier || down[end{far, path}] {
			continue
		}
		events := s.period.Events[far]
		next, _ := slices.BinarySearchFunc(events, in.at, func(e Event, at time.Time) int { return e.At.Compare(at) })
		if next == len(events) || events[next].At.Sub(in.at) < time.Second {
			continue
		}
		// A head that runs has nothing to say of a tail's timeout either.
		if session.Kind != bus.MultipointTail && !lostCarrier || events[next].Seq == 1 {
			s.add(in.at, far, silence, nil)
			s.fellSilent[far] = true
		}
	}
}
