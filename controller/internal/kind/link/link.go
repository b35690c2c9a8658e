// Package link is the kind of path that watches a link in its own right, whether or not any other
// path crosses it. Its session runs between the agents at the link's ends, or from one agent
// through the far router's forwarding and back (RFC 9747).
package link

import (
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/kind"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Kind is what the registry lists.
var Kind = kind.Kind{
	Compiler: newCompiler,
	Monitor:  monitor.Kind{Name: network.OwnSession, Sessions: []bus.Kind{bus.LinkEnd}, New: newWatcher},
}

// Spec is a monitored link. Its path leads from a to z, or with Echo from the end that has the agent.
type Spec struct {
	intended.Path
	Echo bool
	// NoSession says why the link has no session, if it has none. Path then has only its ID.
	NoSession string
}

// FarEnd implements intended.Entry. An echo waits for no other agent.
func (s *Spec) FarEnd(node string, session bus.Kind) string {
	if s.Echo {
		return ""
	}
	return s.Path.FarEnd(node, session)
}
