package monitor_test

import (
	"fmt"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/testkit/netsim"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// linkEnd is an end of a link's own session, in the world that stands still.
type linkEnd struct {
	netsim.LinkConfig
	// out is the direction in which it sends.
	out network.Hop
	// session is nil while its agent does not run.
	session            *bus.Session
	created, lastHeard time.Time
}

// withInterfaces names the interfaces that an intent's links lack, since a session needs one.
func withInterfaces(intent *yangtree.Node) (_ *yangtree.Node, err error) {
	for i, link := range slices.Collect(intent.Child("network").Child("links").Entries()) {
		for _, end := range []string{"a", "z"} {
			if link.Child(end).Child("interface") != nil {
				continue
			}
			if intent, err = withEntry(intent, "links", link.Child("name").Value(), fmt.Sprintf("%s: {interface: port%d}", end, i)); err != nil {
				return nil, err
			}
		}
	}
	return intent, nil
}

// setLinkEnds gives a node the sessions that its config asks for.
func (w *world) setLinkEnds(node string, wanted []netsim.LinkConfig) {
	w.linkEnds = slices.DeleteFunc(w.linkEnds, func(e *linkEnd) bool {
		gone := e.out.From == node && !slices.Contains(wanted, e.LinkConfig)
		if gone {
			w.remove(node, &e.session)
		}
		return gone
	})
	for _, c := range wanted {
		i := slices.IndexFunc(w.hops, func(h network.Hop) bool { return h.Link == c.Name && h.From == node })
		if w.linkEnd(c.Name, node) == nil {
			w.linkEnds = append(w.linkEnds, &linkEnd{LinkConfig: c, out: w.hops[i]})
		}
	}
}

func (w *world) linkEnd(link, node string) *linkEnd {
	if i := slices.IndexFunc(w.linkEnds, func(e *linkEnd) bool { return e.Name == link && e.out.From == node }); i >= 0 {
		return w.linkEnds[i]
	}
	return nil
}

func (w *world) advanceLinkEnd(e *linkEnd) {
	node := e.out.From
	if !w.runs(node) {
		return
	}
	if e.session == nil {
		e.session, e.created = &bus.Session{Kind: bus.LinkEnd, Name: e.Name, Interface: e.Interface}, w.now
		w.set(node, e.session, bus.Down, bus.Starting)
	}
	far := w.linkEnd(e.Name, e.out.To)
	sends, hears := !w.broken[e.out], !w.broken[network.Hop{Link: e.Name, From: e.out.To, To: node}]
	if e.Echo {
		hears = hears && sends
	} else {
		hears = hears && far != nil && far.session != nil && w.runs(e.out.To)
	}
	if hears {
		e.lastHeard = w.now
	}
	switch {
	case hears && sends:
		w.set(node, e.session, bus.Up, "")
	case up(e.session) && w.now.Sub(e.lastHeard) >= e.Detection():
		w.set(node, e.session, bus.Down, bus.Timeout)
	case up(e.session) && hears && !up(far.session):
		w.set(node, e.session, bus.Down, bus.PeerDown)
	case e.session.Reason == bus.Starting && w.now.Sub(e.created) > 4*time.Second:
		w.set(node, e.session, bus.Down, bus.NoAnswer)
	}
}

// stopLinkEnds has a node's agent tell its neighbours that it is stopping.
func (w *world) stopLinkEnds(node string) {
	for _, e := range w.linkEnds {
		switch {
		case e.out.From == node:
			w.set(node, e.session, bus.AdminDown, bus.Disabled)
		case e.out.To == node && !w.broken[network.Hop{Link: e.Name, From: node, To: e.out.From}]:
			w.set(e.out.From, e.session, bus.Down, bus.PeerAdminDown)
		}
	}
}

// linkSessions returns a node's part of a snapshot.
func (w *world) linkSessions(node string) (sessions []bus.Session) {
	for _, e := range w.linkEnds {
		if e.out.From == node && e.session != nil {
			sessions = append(sessions, *e.session)
		}
	}
	return sessions
}
