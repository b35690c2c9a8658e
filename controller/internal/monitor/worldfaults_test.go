package monitor_test

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// lspsAt returns the LSPs that start or end at a node, by name.
func (w *world) lspsAt(node string) (lsps []*lspEnds) {
	for _, name := range slices.Sorted(maps.Keys(w.lsps)) {
		if l := w.lsps[name]; l.Ingress == node || l.Egress == node {
			lsps = append(lsps, l)
		}
	}
	return lsps
}

// endAt returns the LSP's session at one of its two nodes.
func (l *lspEnds) endAt(node string) *bus.Session {
	if l.Ingress == node {
		return l.in
	}
	return l.out
}

// session returns a node's end of an LSP or a tree, or nil.
func (w *world) session(node string, kind bus.Kind, name string) *bus.Session {
	l, t := w.lsps[name], w.trees[name]
	switch {
	case kind == bus.LSPIngress && l != nil && l.Ingress == node:
		return l.in
	case kind == bus.LSPEgress && l != nil && l.Egress == node:
		return l.out
	case kind == bus.MultipointHead && t != nil && t.Head == node:
		return t.head
	case kind == bus.MultipointTail && t != nil && t.tails[node] != nil:
		return t.tails[node].session
	}
	return nil
}

// boot brings a router back after a crash.
func (w *world) boot(node string) {
	for _, hop := range w.hops {
		if hop.From == node {
			w.heal(hop.Link)
		}
	}
	if w.agents[node] != nil {
		w.start(node)
	}
}

// relabel has an LSP's ingress report the label that its kernel now has.
func (w *world) relabel(l *lspEnds, label string) {
	w.amend(l.Name, func(in *bus.Session) {
		in.Labels = label
		in.Interface = "eth1"
		in.NextHop = netip.MustParseAddr("fe80::1")
	})
}

// lose has an LSP's ingress lose its route or its label.
func (w *world) lose(l *lspEnds, reason bus.Reason) {
	l.blackhole = true
	w.amend(l.Name, func(in *bus.Session) {
		in.State, in.Reason = bus.Down, reason
		in.Labels, in.NextHop = "", netip.Addr{}
	})
}

func (w *world) regain(l *lspEnds, label string) {
	l.blackhole = false
	l.in.Reason = bus.Starting
	l.created = w.now
	w.relabel(l, label)
}

// addPath gives an LSP a further equal-cost path, at first along the same links.
func (w *world) addPath(first *lspEnds, name string) {
	further := &lspEnds{Path: first.Path, back: first.back, parent: first.Name}
	further.Name = name
	w.lsps[name] = further
}

func (w *world) removePath(l *lspEnds) {
	delete(w.lsps, l.Name)
	w.remove(l.Egress, &l.out)
	w.remove(l.Ingress, &l.in)
}

// stall has the far ends of a node's sessions fall, as they do when its agent does not send.
func (w *world) stall(node string) {
	for _, l := range w.lspsAt(node) {
		l.frozen = true
		if l.Ingress == node {
			w.set(l.Egress, l.out, bus.Down, bus.Timeout)
		} else {
			w.set(l.Ingress, l.in, bus.Down, bus.Timeout)
		}
	}
}

// endStall has the node's own ends report their falls. They come up again after a while.
func (w *world) endStall(node string, recovery time.Duration) {
	for _, l := range w.lspsAt(node) {
		end := l.endAt(node)
		end.Stalled = true
		w.set(node, end, bus.Down, bus.PeerDown)
		l.frozen = false
		l.lastFault, l.retry = w.now, recovery
	}
}

// hungSessions holds an agent's sessions, by LSP, as they were when it hung, since the world
// times them out meanwhile.
type hungSessions map[string]bus.Session

func (w *world) hang(node string) hungSessions {
	w.agents[node].running = false
	hung := hungSessions{}
	for _, l := range w.lspsAt(node) {
		hung[l.Name] = *l.endAt(node)
	}
	return hung
}

// resume has an agent that hung find that all its sessions have timed out.
func (w *world) resume(node string, hung hungSessions) {
	w.agents[node].running = true
	for _, l := range w.lspsAt(node) {
		session := l.endAt(node)
		*session = hung[l.Name]
		w.set(node, session, bus.Down, bus.Timeout)
	}
}
