package lsp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp/bootstrap"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Config is the kind's section of a spec.Config. Its entries are by name.
type Config struct {
	Ingress  map[string]*Ingress
	Bindings map[string]*Binding
	// Returns are the LSPs that start here and have no session.
	Returns map[string]*spec.LSP
	// OwnPrefixes, if set, makes the router the egress for the prefix FECs of its own
	// addresses, for any ingress.
	OwnPrefixes *spec.Params
}

// Ingress is a session that monitors an LSP that starts here.
type Ingress struct {
	spec.Params
	spec.LSP
	// Reverse lists the paths to ask the egress for, best first.
	Reverse []lspping.Path
	// RoutedFallback does without them if the egress does not know how.
	RoutedFallback bool
	ReplyMode      bootstrap.ReplyMode
	// Group is set for a session-group of RFC 9314.
	Group bool
	// Multipath is zero for a single session.
	Multipath Multipath
	// VerifyInterval is zero where the FEC is not verified.
	VerifyInterval time.Duration
	Probing        spec.Probing
}

// on returns the session as it runs on one of the paths of its route, or on none.
func (s *Ingress) on(path *spec.Path) *Ingress {
	if path == nil {
		return s
	}
	resolved := *s
	resolved.Path = *path
	return &resolved
}

// PutIn implements spec.InVRF.
func (s *Ingress) PutIn(vrf string) {
	s.Params.PutIn(vrf)
	s.Path.PutIn(vrf)
}

// Multipath asks for a session on each equal-cost path.
type Multipath struct {
	ByEntropy bool
	Interval  time.Duration
}

// Binding is a FEC that ends here.
type Binding struct {
	spec.Params
	Name   string
	Match  Match
	Labels mpls.Stack
	// Outer are the FECs that may stand above its own.
	Outer   []lspping.FEC
	InUDP   bool
	Reverse spec.ReversePolicy
	// Source may be left for the agent to choose.
	Source netip.Addr
}

// Match is what an egress can see of an LSP. Bindings with equal matches cannot
// be told apart.
type Match struct {
	FEC lspping.FEC
	// Ingress is zero for any ingress.
	Ingress netip.Addr
	// Labels holds the ordinary labels, as text.
	Labels       string
	ExplicitNull bool
}

// NewMatch returns the match for an LSP that arrives with the given labels.
func NewMatch(fec lspping.FEC, ingress netip.Addr, labels mpls.Stack) Match {
	return Match{fec, ingress, labels.Ordinary().String(), slices.ContainsFunc(labels, mpls.Label.IsExplicitNull)}
}
