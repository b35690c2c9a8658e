//go:build linux

package e2e

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// eventHistory reads the stream as a collector would, but passes over no repeat.
type eventHistory struct {
	js jetstream.JetStream
	// read is the stream's number for the last message that was taken in.
	read                     uint64
	events, falls, incidents int
	boots                    map[string][]*boot // by router
	heartbeats               sync.Map           // the latest bus.Event, by router
}

// boot is what the history has of one run of an agent.
type boot struct {
	id    string
	seq   uint64
	falls int
	// stopped says that it announced its end, and gap what it said of the boot before.
	stopped  bool
	gap      bus.Gap
	sessions map[sessionKey]bus.Session
}

type sessionKey struct {
	kind bus.Kind
	name string
}

func openHistory(u *user, lab labStatus) *eventHistory {
	id, err := pki.Load(lab.tlsDir("read-only"))
	u.check(err)
	conn, err := nats.Connect(lab.Controller.NATS, nats.Secure(id.ClientTLS(pki.Is(pki.Controller, ""))), nats.IgnoreDiscoveredServers(),
		nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1), nats.ReconnectWait(pollEvery), nats.PingInterval(time.Second))
	u.check(err)
	u.Cleanup(conn.Close)
	h := &eventHistory{boots: map[string][]*boot{}}
	h.js, err = jetstream.New(conn)
	u.check(err)
	_, err = conn.Subscribe("pathpulse.v1.heartbeat.*", func(m *nats.Msg) {
		if events, err := bus.Decode(m.Subject, m.Data); err == nil {
			h.heartbeats.Store(events[0].Node, events[0])
		}
	})
	u.check(err)
	return h
}

func (h *eventHistory) summary() string {
	return fmt.Sprintf("the history has %d events with %d falls, and %d reports of incidents", h.events, h.falls, h.incidents)
}

// readEvents takes in what has been stored since the last time, and judges it.
func (c *chaos) readEvents() error {
	ctx, cancel := context.WithTimeout(c.Context(), 2*time.Second) // The next try goes on from here.
	defer cancel()
	h := c.history
	stream, err := h.js.Stream(ctx, bus.Stream)
	if err != nil {
		return fmt.Errorf("stream %s: %w", bus.Stream, err)
	}
	for ; h.read < stream.CachedInfo().State.LastSeq; h.read++ {
		m, err := stream.GetMsg(ctx, h.read+1)
		if err != nil {
			return fmt.Errorf("message %d of the history: %w", h.read+1, err)
		}
		if strings.HasPrefix(m.Subject, "pathpulse.v1.incident.") {
			var in bus.Incident
			c.check(json.Unmarshal(m.Data, &in))
			c.takeIncident(in, m.Time)
			continue
		}
		events, err := bus.Decode(m.Subject, m.Data)
		c.check(err)
		for _, e := range events {
			c.takeEvent(e)
		}
	}
	return nil
}

// takeIncident checks that no fault of management is blamed on a path.
func (c *chaos) takeIncident(in bus.Incident, at time.Time) {
	c.history.incidents++
	lsps := slices.Concat(in.LSPs, in.ReturnLost)
	if in.Kind == "monitor" {
		if len(lsps) > 0 || !c.ledger.explainsMonitorIncident(in, at) {
			c.Errorf("promise 4: at %s, incident %s has the topic %s and the LSPs %v, which nothing explains: %s", at.Local().Format(clock), in.ID, in.Topic, lsps, in.Summary)
		}
	} else if in.Kind != "agent" && len(lsps) == 0 {
		c.Errorf("promise 4: at %s, incident %s is of kind %s, with no LSP down: %s", at.Local().Format(clock), in.ID, in.Kind, in.Summary)
	}
	for _, lsp := range lsps {
		if !c.ledger.explainsIncident(lsp, in.Opened, at) {
			c.Errorf("promise 4: at %s, incident %s lists %s, which nothing had harmed: %s", at.Local().Format(clock), in.ID, lsp, in.Summary)
		}
	}
}

func (c *chaos) takeEvent(e bus.Event) {
	h := c.history
	h.events++
	boots := h.boots[e.Node]
	if len(boots) == 0 || boots[len(boots)-1].id != e.BootID {
		if ends := c.ledger.count(kill, e.Node) + c.ledger.count(terminate, e.Node); len(boots) > ends {
			c.Fatalf("promise 3: %s was ended %d times, and message %d changes its boot id once more, to %s at event %d", e.Node, ends, h.read+1, e.BootID, e.Seq)
		}
		// A boot has either said goodbye, or is known to have crashed.
		var want bus.Gap
		if len(boots) > 0 && !boots[len(boots)-1].stopped {
			want = bus.Crashed
		}
		if e.Gap != want {
			c.Errorf("promise 3: boot %s of %s begins with the gap %q, want %q", e.BootID, e.Node, e.Gap, want)
		}
		boots = append(boots, &boot{id: e.BootID, gap: e.Gap, sessions: map[sessionKey]bus.Session{}})
		h.boots[e.Node] = boots
	}
	b := boots[len(boots)-1]
	if e.Seq != b.seq+1 {
		c.Fatalf("promise 3: in message %d, event %d of %s (boot %s) follows its event %d", h.read+1, e.Seq, e.Node, b.id, b.seq)
	}
	if e.Lost > 0 || e.Gap != "" && e.Seq > 1 {
		c.Errorf("promise 3: %s reports a loss that nothing explains: %+v", e.Node, e)
	}
	b.seq = e.Seq

	switch e.Type {
	case bus.Snapshot:
		for _, s := range e.Sessions {
			if _, known := b.sessions[sessionKey{s.Kind, s.Name}]; !known { // Else it would hide a missing change.
				b.sessions[sessionKey{s.Kind, s.Name}] = s
			}
		}
	case bus.Changed:
		key := sessionKey{e.Session.Kind, e.Session.Name}
		if before := b.sessions[key]; before.State == bus.Up && e.Session.State != bus.Up {
			b.falls++
			h.falls++
			c.checkFall(e, before, fmt.Sprintf("went %s (%s)", e.Session.State, e.Session.Reason))
		}
		b.sessions[key] = *e.Session
	case bus.Removed:
		if before := b.sessions[sessionKey{e.Kind, e.Name}]; before.State == bus.Up {
			c.checkFall(e, before, "was removed")
		}
		delete(b.sessions, sessionKey{e.Kind, e.Name})
	case bus.Stopping:
		if b.stopped = true; c.ledger.count(terminate, e.Node) == 0 {
			c.Errorf("nobody asked %s to stop: %+v", e.Node, e)
		}
	case bus.InterfacesChanged, bus.RoutesChanged: // An agent reports these of its own accord.
	default:
		c.Errorf("nobody asked %s for this event: %+v", e.Node, e)
	}
}

func (c *chaos) checkFall(e bus.Event, was bus.Session, how string) {
	if lsp := cmp.Or(was.Binding, was.Name); !c.ledger.explainsFall(lsp, e.Time) {
		c.Errorf("promise 1: at %s, the end of %s at %s %s, with no cut and no harm to its agents", e.Time.Local().Format(clock), lsp, e.Node, how)
	}
}

// matchesHistory compares what an agent counts and shows with what the history has of it.
func (c *chaos) matchesHistory(router string) error {
	boots := c.history.boots[router]
	heard, ok := c.history.heartbeats.Load(router)
	if !ok || len(boots) == 0 {
		return fmt.Errorf("promise 3: nothing is heard of %s", router)
	}
	b, beat := boots[len(boots)-1], heard.(bus.Event)
	if b.id != beat.BootID || b.seq != beat.Seq {
		return fmt.Errorf("promise 3: %s is at event %d of boot %s, and the history at event %d of boot %s", router, beat.Seq, beat.BootID, b.seq, b.id)
	}
	if counted := c.scrape(router)[fallsMetric]; int(counted) != b.falls {
		return fmt.Errorf("promise 3: %s counts %v falls, and the history has %d", router, counted, b.falls)
	}
	sessions, err := show[[]session](c, router, "show", "sessions")
	if err != nil {
		return err
	}
	for _, s := range sessions {
		if told := b.sessions[sessionKey{bus.Kind(s.Kind), s.Name}]; string(told.State) != s.State || int(told.DownCount) != s.DownCount {
			return fmt.Errorf("promise 3: %s has %+v, and the history %+v", router, s, told)
		}
	}
	if len(sessions) != len(b.sessions) {
		return fmt.Errorf("promise 3: %s has %d sessions, and the history %d", router, len(sessions), len(b.sessions))
	}
	return nil
}
