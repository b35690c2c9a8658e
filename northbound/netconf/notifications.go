package netconf

import (
	"maps"
	"slices"
	"strconv"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/nats/history"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

type sessionKey struct {
	node string
	kind bus.Kind
	name string
}

// changes picks the changes of state out of agents' events, which also report
// other changes. It holds the state that each session was last seen in. It is
// nil for a live feed, which has only changes of state, and never says that a session
// has gone.
type changes map[sessionKey]bus.State

// contents returns the notifications that a record gives rise to.
func (c changes) contents(record history.Record) (all []*xmltree.Element) {
	if record.Incident != nil {
		return append(all, incidentNotification(record.Incident))
	}
	note := func(node string, s *bus.Session, evenIfNew bool) {
		key := sessionKey{node, s.Kind, s.Name}
		if last, known := c[key]; last != s.State && (known || evenIfNew) {
			all = append(all, sessionNotification(node, s))
		}
		c[key] = s.State
	}
	switch e := record.Event; {
	case e == nil:
	case c == nil:
		return append(all, sessionNotification(e.Node, e.Session))
	case e.Type == bus.Changed:
		note(e.Node, e.Session, true)
	case e.Type == bus.Removed:
		delete(c, sessionKey{e.Node, e.Kind, e.Name})
	case e.Type == bus.Snapshot:
		for i := range e.Sessions {
			note(e.Node, &e.Sessions[i], false)
		}
	}
	return all
}

// standardKinds are those that RFC 9314 has a notification for.
var standardKinds = map[bus.Kind]struct{ module, notification, pathType string }{
	bus.IPSingleHop: {"ietf-bfd-ip-sh", "singlehop-notification", "path-ip-sh"},
	bus.IPMultihop:  {"ietf-bfd-ip-mh", "multihop-notification", "path-ip-mh"},
	bus.LSPIngress:  {"ietf-bfd-mpls", "mpls-notification", "path-mpls-lsp"},
	bus.LSPEgress:   {"ietf-bfd-mpls", "mpls-notification", "path-mpls-lsp"},
}

func sessionNotification(node string, s *bus.Session) *xmltree.Element {
	state := string(s.State)
	if s.State == bus.AdminDown {
		state = "adminDown"
	}
	e := xmltree.New("session-notification",
		optional("local-discr", s.LocalDiscriminator), optional("remote-discr", s.RemoteDiscriminator),
		xmltree.Leaf("new-state", state), optional("state-change-reason", s.Diagnostic), timestamp("time-of-last-state-change", s.LastChange),
		optional("dest-addr", s.RemoteAddress), optional("source-addr", s.LocalAddress))
	space := eventsModule.Namespace
	if kind, ok := standardKinds[s.Kind]; ok {
		e.Name, space = kind.notification, ietfSpace+kind.module
		e.Add(xmltree.Leaf("path-type", "ietf-bfd-types:"+kind.pathType).Bind("ietf-bfd-types", ietfSpace+"ietf-bfd-types"))
	}
	if s.Kind == bus.IPSingleHop {
		e.Add(optional("interface", s.Interface), xmltree.Leaf("echo-enabled", "false"))
	}
	ours := xmltree.New("", xmltree.Leaf("node", node), optional("kind", s.Kind), xmltree.Leaf("name", s.Name),
		optional("reason", s.Reason), optional("detail", s.Detail))
	return e.In(space).Add(ours.In(eventsModule.Namespace).Children...)
}

func incidentNotification(in *bus.Incident) *xmltree.Element {
	e := xmltree.New("incident", xmltree.Leaf("id", in.ID), xmltree.Leaf("status", in.Status), xmltree.Leaf("kind", in.Kind), xmltree.Leaf("summary", in.Summary))
	e.Add(optional("topic", in.Topic), optional("severity", alarm.IncidentSeverity(in)))
	e.Add(slices.Concat(leaves("suspects", in.Suspects), leaves("lsps", in.LSPs), leaves("pseudowires", in.Pseudowires), leaves("return-lost", in.ReturnLost))...)
	e.Add(leaves("return-lost-tails", in.ReturnLostTails)...)
	for _, name := range slices.Sorted(maps.Keys(in.Trees)) {
		e.Add(xmltree.New("trees", xmltree.KeyLeaf("name", name)).Add(leaves("tails", in.Trees[name])...))
	}
	e.Add(timestamp("opened", in.Opened), timestamp("closed", in.Closed), optional("cause", in.Cause), number("flaps", in.Flaps))
	if !in.Closed.IsZero() {
		e.Add(number("duration", in.Duration))
	}
	e.Add(optional("traffic", in.Traffic), optional("time-down", in.TimeDown), optional("time-lost", in.TimeLost))
	e.Add(slices.Concat(leaves("rerouted", in.Rerouted), leaves("unprotected", in.Unprotected))...)
	e.Add(slices.Concat(leaves("silenced-by", in.SilencedBy), leaves("evidence", in.Evidence))...)
	for _, trace := range in.Traces {
		e.Add(xmltree.New("traces", xmltree.KeyLeaf("lsp", trace.LSP), timestamp("time", trace.Time), xmltree.Leaf("result", trace.Result)).
			Add(leaves("answered", trace.Answered)...))
	}
	for _, step := range in.Timeline {
		e.Add(xmltree.New("timeline", xmltree.KeyLeaf("step", strconv.Itoa(step.Step)), timestamp("time", step.Time), xmltree.Leaf("event", step.Event)))
	}
	return e.Add(flag("truncated", in.Truncated)).In(controllerModule.Namespace)
}
