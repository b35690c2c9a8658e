package netconf

import (
	"maps"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

const monitoringSpace = ietfSpace + "ietf-netconf-monitoring"

// counters are those that RFC 6022 has for a session, and for the server.
type counters struct{ requests, badRequests, errors, notifications uint32 }

type totals struct {
	counters
	sessions, badHellos, dropped uint32
}

func (c *counters) received(good bool) {
	if good {
		c.requests++
	} else {
		c.badRequests++
	}
}

func (c *counters) xml() []*xmltree.Element {
	return []*xmltree.Element{
		number("in-rpcs", c.requests), number("in-bad-rpcs", c.badRequests),
		number("out-rpc-errors", c.errors), number("out-notifications", c.notifications),
	}
}

func (s *session) count(add func(*counters)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	add(&s.counters)
	add(&s.totals.counters)
}

// open gives a session its id.
func (s *server) open(n *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.totals.sessions++
	n.id, s.sessions[s.totals.sessions] = s.totals.sessions, n
}

func (s *server) close(n *session, badHello bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sessions, n.id)
	if badHello {
		s.totals.badHellos++
	} else if !n.dismissed.Load() {
		s.totals.dropped++
	}
}

// monitoring returns /netconf-state (RFC 6022).
func (s *server) monitoring() *xmltree.Element {
	stores := xmltree.New("datastores")
	for _, which := range []store{running, candidate} {
		entry := xmltree.New("datastore", xmltree.KeyLeaf("name", string(which)))
		if l, locked := s.configs.holder(which); locked {
			entry.Add(xmltree.New("locks", xmltree.New("global-lock", number("locked-by-session", l.session), timestamp("locked-time", l.since))))
		}
		stores.Add(entry)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	sessions := xmltree.New("sessions")
	for _, id := range slices.Sorted(maps.Keys(s.sessions)) {
		n, key := s.sessions[id], number("session-id", id)
		key.Key = true
		host, _, _ := strings.Cut(n.source, "%")
		sessions.Add(xmltree.New("session", key, xmltree.Leaf("transport", "netconf-ssh"), xmltree.Leaf("username", n.login.Name),
			xmltree.Leaf("source-host", host), timestamp("login-time", n.since)).Add(n.counters.xml()...))
	}
	statistics := xmltree.New("statistics", timestamp("netconf-start-time", s.started), number("in-bad-hellos", s.totals.badHellos),
		number("in-sessions", s.totals.sessions), number("dropped-sessions", s.totals.dropped)).Add(s.totals.xml()...)
	return xmltree.New("netconf-state", s.capabilities(), stores, s.library.schemas(), sessions, statistics).In(monitoringSpace)
}

// capabilities returns what the server advertises.
func (s *server) capabilities() *xmltree.Element {
	const prefix = "urn:ietf:params:netconf:capability:"
	names := []string{
		"writable-running:1.0", "candidate:1.0",
		"rollback-on-error:1.0", "validate:1.0", "validate:1.1",
		"with-defaults:1.0?basic-mode=explicit&also-supported=report-all,trim",
		"yang-library:1.0?revision=" + libraryRevision + "&module-set-id=" + s.library.id,
	}
	if !s.Clustered {
		names = append(names, "confirmed-commit:1.0", "confirmed-commit:1.1")
	}
	if s.Events != nil {
		names = append(names, "notification:1.0", "interleave:1.0")
	}
	all := xmltree.New("capabilities", xmltree.Leaf("capability", base10), xmltree.Leaf("capability", base11))
	for _, name := range names {
		all.Add(xmltree.Leaf("capability", prefix+name))
	}
	for _, capability := range s.library.capabilities() {
		all.Add(xmltree.Leaf("capability", capability))
	}
	return all
}
