// Package tree is the kind of path that leads from the head of a multipoint LSP to each of its
// tails (RFC 8562, RFC 8563).
package tree

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/kind"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Kind is what the registry lists.
var Kind = kind.Kind{
	Compiler: newCompiler,
	Monitor: monitor.Kind{
		Name:     network.Tree,
		Sessions: []bus.Kind{bus.MultipointHead, bus.MultipointTail, bus.MultipointClient},
		New:      newWatcher,
	},
}

// Spec is a monitored tree.
type Spec struct {
	Name, Head string
	AdminDown  bool
	// Branches has each link as the tree takes it, parents before their children.
	Branches []network.Hop
	// Traced says that the intent gives no links, so that Branches has only those at the head.
	Traced bool
	Tails  []Tail
	// Observable counts the tails that have an agent, or may report to one or answer it.
	Observable int
	// Polls says that the head keeps asking its tails.
	Polls bool
}

// Tail is the path from a tree's head to one of its tails.
type Tail struct {
	intended.Path
	// Address is what the head knows the tail by. An unmanaged one may have none.
	Address netip.Addr
	Active  bool
	// Group is the receiver group that it comes from, if any, and GroupMode the mode that it has there.
	Group, GroupMode string

	derived *derivedTail
}

// FarEnd implements intended.Entry. Only a tail waits for packets.
func (s *Spec) FarEnd(_ string, session bus.Kind) string {
	if session == bus.MultipointTail {
		return s.Head
	}
	return ""
}
