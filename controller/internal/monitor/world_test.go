package monitor_test

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/network"
)

// world is a network whose agents report what real ones do when links are cut and
// agents die, without the packets.
type world struct {
	now    time.Time
	agents map[string]*agent
	lsps   map[string]*lspEnds
	trees  map[string]*multicast
	hops   []network.Hop // both directions of every link
	broken map[network.Hop]bool
	// watchesLinks says that the agents run the sessions of links, which linkEnds has.
	watchesLinks bool
	linkEnds     []*linkEnd
	// pollsTails says that heads can keep asking their tails.
	pollsTails bool
	// metrics holds those of the links that do not have 1.
	metrics map[string]float64
	serial  uint32
	// deliver takes an event to the controller.
	deliver func(e bus.Event, current bool)
	// mishap, if set, says whether an event is lost, or else how late it is.
	mishap func() (lost bool, delay time.Duration)
}

// mail is an event that is held up, and holds up those behind it.
type mail struct {
	bus.Event
	due time.Time
}

type agent struct {
	name     string
	boots    int
	running  bool
	isolated bool // from the controller
	known    bool // the controller has had its snapshot
	nextBeat time.Time
	carrier  map[string]bool
	load     *bus.Load
	outbox   []mail
}

type lspEnds struct {
	intended.Path
	Name    string
	back    []network.Hop
	in, out *bus.Session // nil while the agent has none
	deaf    bool         // its way back alone is broken
	// retry is how long after a heal the session returns.
	retry     time.Duration
	blackhole bool       // a label entry is wrong
	droppedBy string     // the router that has it, if not the ingress
	refuser   netip.Addr // who refuses its FEC
	// frozen leaves its ends to the test.
	frozen bool
	// parent is set for a further equal-cost path.
	parent string

	created time.Time
	// When the way there and the way back last worked, and when either did not.
	lastThere, lastBack, lastFault time.Time
}

// route returns the shortest way from one node to another. Ties fall as they may,
// so the way back can differ.
func (w *world) route(from, to string) []network.Hop {
	routes, lengths := map[string][]network.Hop{from: {}}, map[string]float64{from: 0}
	for queue := []string{from}; len(queue) > 0; queue = queue[1:] {
		for _, hop := range w.hops {
			if hop.From != queue[0] {
				continue
			}
			if length := lengths[hop.From] + cmp.Or(w.metrics[hop.Link], 1); routes[hop.To] == nil || length < lengths[hop.To] {
				routes[hop.To], lengths[hop.To], queue = append(slices.Clone(routes[hop.From]), hop), length, append(queue, hop.To)
			}
		}
	}
	return routes[to]
}

// runs reports whether a node takes part in BFD. One with no agent of ours does.
func (w *world) runs(node string) bool { return w.agents[node] == nil || w.agents[node].running }

func (w *world) carries(sender string, hops []network.Hop) bool {
	return w.runs(sender) && !slices.ContainsFunc(hops, func(h network.Hop) bool { return w.broken[h] })
}

func (w *world) emit(node string, e bus.Event) {
	a := w.agents[node]
	if a == nil || !a.running || a.isolated || !a.known {
		return
	}
	e.Node, e.BootID = node, fmt.Sprint(a.boots)
	lost, delay := false, time.Duration(0)
	if w.mishap != nil {
		lost, delay = w.mishap()
	}
	if a.known = !lost; a.known { // The next heartbeat shows the gap, and brings a snapshot.
		a.outbox = append(a.outbox, mail{e, w.now.Add(delay)})
		w.post(a)
	}
}

func (w *world) post(a *agent) {
	for len(a.outbox) > 0 && !a.outbox[0].due.After(w.now) {
		w.deliver(a.outbox[0].Event, true)
		a.outbox = a.outbox[1:]
	}
}

func (w *world) set(node string, s *bus.Session, state bus.State, reason bus.Reason) {
	if s == nil || s.State == state && s.Reason == reason {
		return
	}
	if s.State == bus.Up && state == bus.Down {
		s.DownCount++
	}
	s.State, s.Reason, s.RemoteDiagnostic = state, reason, ""
	s.Stalled = s.Stalled && state != bus.Up
	if reason == bus.PeerDown {
		s.RemoteDiagnostic = "control-expiry"
	}
	w.emit(node, bus.Event{Type: bus.Changed, Session: new(*s)})
}

func (w *world) remove(node string, s **bus.Session) {
	if *s != nil {
		w.emit(node, bus.Event{Type: bus.Removed, Kind: (*s).Kind, Name: (*s).Name})
	}
	*s = nil
}

func (w *world) step() {
	for _, name := range slices.Sorted(maps.Keys(w.agents)) {
		w.post(w.agents[name])
		w.beat(w.agents[name])
	}
	for _, name := range slices.Sorted(maps.Keys(w.lsps)) {
		w.advance(w.lsps[name])
	}
	w.advanceTrees()
	for _, e := range w.linkEnds {
		w.advanceLinkEnd(e)
	}
}

func (w *world) beat(a *agent) {
	if !a.running || a.isolated || w.now.Before(a.nextBeat) {
		return
	}
	a.nextBeat = w.now.Add(time.Second)
	w.deliver(bus.Event{
		Type: bus.Heartbeat, Node: a.name, BootID: fmt.Sprint(a.boots), Carrier: maps.Clone(a.carrier), Load: a.load, Features: w.features(),
	}, a.known)
	if a.known {
		return
	}
	snapshot := bus.Event{Type: bus.Snapshot, Sessions: append(w.treeSessions(a.name), w.linkSessions(a.name)...)}
	for _, l := range w.lsps {
		if l.Ingress == a.name && l.in != nil {
			snapshot.Sessions = append(snapshot.Sessions, *l.in)
		}
		if l.Egress == a.name && l.out != nil {
			snapshot.Sessions = append(snapshot.Sessions, *l.out)
		}
	}
	a.known = true
	w.emit(a.name, snapshot)
}

func (w *world) features() (features []bus.Feature) {
	if w.watchesLinks {
		features = append(features, bus.LinkSessions)
	}
	if w.pollsTails {
		features = append(features, bus.TailPolling)
	}
	return features
}

func up(s *bus.Session) bool { return s != nil && s.State == bus.Up }

func (w *world) advance(l *lspEnds) {
	if l.frozen {
		return
	}
	if l.in == nil && w.runs(l.Ingress) {
		w.serial++
		l.in, l.created = &bus.Session{Kind: bus.LSPIngress, Name: l.Name, Binding: l.parent, LocalDiscriminator: w.serial}, w.now
		w.set(l.Ingress, l.in, bus.Down, bus.Starting)
	}
	there := w.carries(l.Ingress, l.Hops) && !l.blackhole
	back := w.carries(l.Egress, l.back) && !l.deaf
	if there {
		l.lastThere = w.now
	}
	if back && l.out != nil {
		l.lastBack = w.now
	}
	if !there || !back {
		l.lastFault = w.now
	}
	if w.detect(l, there, back); there && w.runs(l.Egress) && !up(l.in) {
		w.bootstrap(l, back)
	}
	if l.in != nil && l.in.Reason == bus.Starting && w.now.Sub(l.created) > 4*time.Second {
		w.set(l.Ingress, l.in, bus.Down, bus.BootstrapFailed)
	}
}

// detect takes down the ends that time out, and those that are told so.
func (w *world) detect(l *lspEnds, there, back bool) {
	switch {
	case up(l.in) && w.now.Sub(l.lastBack) >= l.Detection:
		w.set(l.Ingress, l.in, bus.Down, bus.Timeout)
	case l.out != nil && w.now.Sub(l.lastThere) >= l.Detection+15*time.Second:
		w.remove(l.Egress, &l.out)
	case l.out != nil && l.out.Reason != bus.Timeout && l.out.Reason != bus.NoAnswer && w.now.Sub(l.lastThere) >= l.Detection:
		w.set(l.Egress, l.out, bus.Down, bus.Timeout)
	case up(l.in) && l.out != nil && !up(l.out) && back:
		w.set(l.Ingress, l.in, bus.Down, bus.PeerDown)
	case up(l.out) && l.in != nil && l.in.Reason == bus.Timeout && there:
		w.set(l.Egress, l.out, bus.Down, bus.PeerDown)
	}
}

// bootstrap is an echo request that reaches the egress.
func (w *world) bootstrap(l *lspEnds, back bool) {
	if l.refuser.IsValid() {
		l.in.Verification = bus.Verification{Result: bus.Mismatch, Responder: l.refuser, ReturnCode: 4}
		w.set(l.Ingress, l.in, bus.Down, bus.BootstrapFailed)
		return
	}
	if back && w.now.Sub(l.lastFault) <= l.retry {
		return
	}
	if l.out == nil || l.out.RemoteDiscriminator != l.in.LocalDiscriminator {
		l.out = &bus.Session{
			Kind: bus.LSPEgress, Name: fmt.Sprint("#", l.in.LocalDiscriminator), Binding: cmp.Or(l.parent, l.Name),
			RemoteDiscriminator: l.in.LocalDiscriminator,
		}
	}
	if !back {
		if l.out.Reason != bus.PeerDown && !up(l.out) {
			w.set(l.Egress, l.out, bus.Down, bus.NoAnswer)
		}
		return
	}
	l.in.Verification, l.lastBack = bus.Verification{}, w.now
	w.set(l.Egress, l.out, bus.Up, "")
	w.set(l.Ingress, l.in, bus.Up, "")
}

// amend changes what an LSP's ingress reports.
func (w *world) amend(name string, change func(*bus.Session)) {
	l := w.lsps[name]
	change(l.in)
	w.emit(l.Ingress, bus.Event{Type: bus.Changed, Session: new(*l.in)})
}

// cut breaks what the given nodes send on a link, or both directions.
func (w *world) cut(link string, from ...string) {
	for _, hop := range w.hops {
		if hop.Link == link && (len(from) == 0 || slices.Contains(from, hop.From)) {
			w.broken[hop] = true
		}
	}
}

func (w *world) heal(link string) {
	maps.DeleteFunc(w.broken, func(h network.Hop, _ bool) bool { return h.Link == link })
}

func (w *world) kill(node string) {
	w.agents[node].running = false
	for _, e := range w.linkEnds {
		if e.out.From == node {
			e.session = nil
		}
	}
	for _, l := range w.lsps {
		if l.Ingress == node {
			l.in = nil
		}
		if l.Egress == node {
			l.out = nil
		}
	}
}

// crash stops a router, with its agent if it has one.
func (w *world) crash(node string) {
	for _, hop := range w.hops {
		if hop.From == node {
			w.cut(hop.Link)
		}
	}
	if w.agents[node] != nil {
		w.kill(node)
	}
}

// plug sets the carrier of an interface, which its agent reports at once.
func (w *world) plug(node, iface string, carrier bool) {
	a := w.agents[node]
	a.carrier, a.nextBeat = map[string]bool{iface: carrier}, w.now
}

// stop ends an agent cleanly.
func (w *world) stop(node string) {
	for _, l := range w.lsps {
		switch node {
		case l.Ingress:
			w.remove(l.Egress, &l.out)
			w.set(node, l.in, bus.AdminDown, bus.Disabled)
		case l.Egress:
			w.set(l.Ingress, l.in, bus.Down, bus.PeerAdminDown)
			w.set(node, l.out, bus.AdminDown, bus.Disabled)
		}
	}
	w.stopLinkEnds(node)
	w.emit(node, bus.Event{Type: bus.Stopping})
	w.kill(node)
}

func (w *world) start(node string) {
	w.agents[node] = &agent{name: node, boots: w.agents[node].boots + 1, running: true}
}

// isolate cuts an agent off from the controller, or ends that.
func (w *world) isolate(node string, isolated bool) {
	w.agents[node].isolated, w.agents[node].known = isolated, false
}
