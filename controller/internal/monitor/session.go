package monitor

import (
	"cmp"
	"net/netip"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

type sessionKey struct {
	kind bus.Kind
	name string
}

type sessionID struct {
	node *node
	sessionKey
}

// peer is how an egress knows an ingress.
type peer struct {
	address       netip.Addr
	discriminator uint32
}

// session is a session end as its agent reports it.
type session struct {
	*report
	node *node
	// ours says that it came from the intent, and so is never shown under its own
	// name. That stays so while it outlives its path.
	ours bool
}

func (s *session) key() sessionKey { return sessionKey{s.Kind, s.Name} }

// isMember reports whether it runs on a further equal-cost path of an LSP.
func (s *session) isMember() bool {
	return s.Kind == bus.LSPIngress && s.Binding != "" && s.Binding != s.Name
}

// peer returns the ingress of the session that this is an end of.
func (s *session) peer() peer {
	if s.Kind == bus.LSPIngress {
		return peer{s.LocalAddress, s.LocalDiscriminator}
	}
	return peer{s.RemoteAddress, s.RemoteDiscriminator}
}

// filedAs reports whether two states of a session have the same places in the indexes.
func (s *session) filedAs(other *session) bool {
	return s.peer() == other.peer() && s.Binding == other.Binding
}

// byPeer returns the index that may have a session under its peer.
func (m *Monitor) byPeer(s *session) map[peer]*session {
	if s.Kind == bus.LSPIngress {
		return m.ingresses
	}
	return s.node.byPeer
}

func (m *Monitor) setSession(n *node, reported bus.Session) {
	s := session{report: m.reporter.report(reported), node: n}
	switch old := n.sessions[s.key()]; {
	case old == nil:
	case *old.report == *s.report:
		return
	case old.filedAs(&s) && m.byPeer(old)[s.peer()] == old:
		old.report = s.report
		m.touch(old)
		return
	default:
		s.ours = old.ours
		m.removeSession(n, s.key())
	}
	m.addSession(new(s))
}

func (m *Monitor) addSession(s *session) {
	n := s.node
	n.sessions[s.key()] = s
	switch s.Kind {
	case bus.LSPIngress:
		if m.ingresses[s.peer()] = s; s.isMember() {
			n.flows.Add(s.Binding, s.Name)
		}
	case bus.LSPEgress:
		n.byPeer[s.peer()] = s
		n.byBinding.Add(s.Binding, s)
	case bus.MultipointClient:
		n.records[record{s.Binding, s.RemoteAddress}] = true
		fallthrough
	case bus.MultipointTail:
		n.byBinding.Add(s.Binding, s)
	default:
	}
	m.touch(s)
}

func (m *Monitor) removeSession(n *node, key sessionKey) {
	s := n.sessions[key]
	if s == nil {
		return
	}
	m.touch(s)
	delete(n.sessions, key)
	n.byBinding.Remove(s.Binding, s)
	if s.isMember() {
		n.flows.Remove(s.Binding, s.Name)
	}
	if s.Kind == bus.MultipointClient {
		delete(n.records, record{s.Binding, s.RemoteAddress})
	}
	if index := m.byPeer(s); index[s.peer()] == s {
		delete(index, s.peer())
	}
}

func (m *Monitor) replaceSessions(n *node, all []bus.Session) {
	listed := make(map[sessionKey]bool, len(all))
	for _, s := range all {
		listed[sessionKey{s.Kind, s.Name}] = true
		m.setSession(n, s)
	}
	for key := range n.sessions {
		if !listed[key] {
			m.removeSession(n, key)
		}
	}
}

// touch marks a session, and each path that it may be an end of.
func (m *Monitor) touch(s *session) {
	if !s.ours {
		m.dirtySessions[sessionID{s.node, s.key()}] = true
	}
	paths := make([]*path, 2)
	switch s.Kind {
	case bus.LSPIngress:
		if paths[0] = m.pathEndingAt(s.node, s.key()); paths[0] != nil {
			// It may claim or let go of an egress session that has a twin's binding.
			if far := paths[0].egress.node.byPeer[s.peer()]; far != nil {
				paths[1] = m.pathByBinding(far)
			}
		}
		if s.isMember() {
			paths = append(paths, m.pathEndingAt(s.node, sessionKey{bus.LSPIngress, s.Binding}))
		}
	case bus.LSPEgress:
		paths[0], paths[1] = m.pathByPeer(s), m.pathByBinding(s)
	case bus.PseudowireEnd:
		paths[0] = m.pathEndingAt(s.node, s.key())
	case bus.MultipointHead, bus.MultipointTail, bus.MultipointClient:
		paths = m.tailsTouchedBy(s)
	default:
	}
	for _, p := range paths {
		if p != nil {
			m.dirtyPaths[p] = true
		}
	}
}

// pathEndingAt returns the path whose managed end is shown under a key, or nil.
func (m *Monitor) pathEndingAt(n *node, key sessionKey) *path {
	name := key.name
	if key.kind == bus.PseudowireEnd {
		name = correlate.PseudowireName(name)
	}
	if p := m.network.paths[name]; p != nil && n.managed() {
		for _, e := range p.ends() {
			if e.node == n && e.kind == key.kind {
				return p
			}
		}
	}
	return nil
}

func (m *Monitor) pathByBinding(egress *session) *path {
	return m.pathEndingAt(egress.node, sessionKey{bus.LSPEgress, egress.Binding})
}

// pathByPeer returns the path whose ingress an egress session answers, or nil.
func (m *Monitor) pathByPeer(egress *session) *path {
	if in := m.ingresses[egress.peer()]; in != nil {
		if p := m.pathEndingAt(in.node, in.key()); p != nil && p.egress.node == egress.node && egress.node.managed() {
			return p
		}
	}
	return nil
}

// showForeign shows a session under its own name, unless it is ours.
func (m *Monitor) showForeign(id sessionID) {
	n, s := id.node, id.node.sessions[id.sessionKey]
	if s != nil && m.fromIntent(s) {
		s.ours = true
	}
	switch {
	case m.pathEndingAt(n, id.sessionKey) != nil, // The name is taken.
		id.kind == bus.MultipointHead && m.treeAt(n, id.name) != nil,
		id.kind == bus.MultipointTail && m.tailAt(n, id.name) != nil:
	case s == nil, s.ours, n.view != live && !n.managed():
		m.tree.putSession(n.name, id.kind, id.name, nil)
	default:
		m.tree.putSession(n.name, id.kind, id.name, m.qualify(n, s.report))
	}
}

// fromIntent reports whether a session that its agent named came from the intent.
// A record of a tail that the intent lacks did not, and so is shown.
func (m *Monitor) fromIntent(s *session) bool {
	switch s.Kind {
	case bus.LSPEgress:
		return m.pathByBinding(s) != nil
	case bus.MultipointTail, bus.MultipointClient:
		return cmp.Or(m.tailsTouchedBy(s)...) != nil
	default:
		return false
	}
}

// qualify returns a session as far as it can be believed.
func (m *Monitor) qualify(n *node, r *report) *report {
	switch {
	case n.view == live:
		return r
	case n.view == stopped:
		return m.reporter.overrule(r, agentStopped)
	case n.polled():
		return m.reporter.overrule(r, pollsUnanswered)
	}
	return m.reporter.overrule(r, agentUnheard)
}
