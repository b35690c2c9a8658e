// Package spec is the agent's config as plain structs: checked, with every
// default filled in, and free of YANG. A value is never changed once made, and
// an entry that a commit leaves alone keeps its address. So does the map of a
// list that it leaves alone.
package spec

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Config is everything that an agent is asked to do. The maps are by name.
type Config struct {
	KeyChains   map[string]*KeyChain
	IP          map[string]*IP
	Ingress     map[string]*Ingress
	Bindings    map[string]*Binding
	Heads       map[string]*Head
	Tails       map[string]*Tail
	Pseudowires map[string]*Pseudowire
	// Returns are the LSPs that start here and have no session.
	Returns map[string]*LSP
	Transit map[mpls.Label]*Transit
	// OwnPrefixes, if set, makes the router the egress for the prefix FECs of
	// its own addresses, for any ingress.
	OwnPrefixes *Params
	Limits      Limits
	// AllowFrom, unless empty, holds the only sources of echo requests.
	AllowFrom []netip.Prefix
	Reverse   ReverseSettings
	// BGP is nil where the agent does not speak it.
	BGP        *BGP
	TreeLimits TreeLimits
}

// Limits bound the echo requests that are sent and taken.
type Limits struct {
	// IngressEchoRate and EgressEchoRate are in requests per second.
	IngressEchoRate, EgressEchoRate int
	MaxEgressSessions               int
	EgressHoldTime                  time.Duration
}

// Params are what every kind of session has.
type Params struct {
	// Instance names the BFD instance whose config this is.
	Instance string
	// VRF is that of the instance, or empty.
	VRF                         string
	DesiredMinTx, RequiredMinRx time.Duration
	Multiplier                  uint8
	AdminDown                   bool
	Auth                        Auth
}

// Common returns the Params of whatever embeds them.
func (p *Params) Common() *Params { return p }

// Auth chooses a key chain. Its zero value is no authentication.
type Auth struct {
	Chain          string
	On, Meticulous bool
}

// IP is a session of RFC 5881, or of RFC 5883 if it has no interface.
type IP struct {
	Params
	Interface string
	// Source may be left out of a single-hop session.
	Source, Dest netip.Addr
	// TxTTL is the TTL sent, and RxTTL the least accepted.
	TxTTL, RxTTL uint8
	// Keys are the entry's keys, as the config spells them.
	Keys [2]string
}

// Multihop reports whether the session is of RFC 5883.
func (s *IP) Multihop() bool { return s.Interface == "" }

// Path is the way into an LSP.
type Path struct {
	Push frame.Push
	// Labels is the pushed stack as text.
	Labels string
	// Interface and VRF may be empty.
	Interface, VRF string
	NextHop        netip.Addr
	// InUDP makes the next hop the far end of a tunnel (RFC 7510).
	InUDP bool
}

// LSP is one that starts here.
type LSP struct {
	Path
	FEC lspping.FEC
	// Outer are the FECs above it, top first.
	Outer []lspping.FEC
	// Table is set if its labels are those of the kernel's route in that table.
	Table uint32
	// IPv6 is the family of the packets. Source and Destination may be left
	// for the agent to choose.
	IPv6                bool
	Source, Destination netip.Addr
}

// MainTable is the kernel's ordinary routing table.
const MainTable = 254

// Unresolved reports whether its labels have yet to be looked up. Its interface and
// next hop then only say which of the route's will do.
func (l *LSP) Unresolved() bool { return l.Table != 0 && l.Labels == "" }

// Targets returns the Target FEC Stack of its echo requests. Of a list of
// segments that is only the last, since the egress knows nothing of the others.
func (l *LSP) Targets() []lspping.FEC {
	fecs := slices.Clone(l.Outer)
	if lspping.IsSegment(l.FEC) {
		fecs = slices.DeleteFunc(fecs, lspping.IsSegment)
	}
	return append(fecs, l.FEC)
}

// Transit is what the data plane does with a label that does not end here.
type Transit struct {
	// FEC is nil if it is not known.
	FEC         lspping.FEC
	Downstreams []Path
}

// Multipath asks for a session on each equal-cost path.
type Multipath struct {
	ByEntropy bool
	Interval  time.Duration
}

// ReversePolicy is what an egress does when it is asked for a reverse path.
type ReversePolicy struct {
	RoutedFallback, AllowExplicit bool
}

// ReverseSettings hold for all reverse paths.
type ReverseSettings struct {
	// Policy is for the sessions that have no binding.
	Policy     ReversePolicy
	MaxSubTLVs int
	Codes      lspping.CodePoints
}

// ReplyMode says which bootstrapping echo requests ask for a reply.
type ReplyMode uint8

// The modes.
const (
	ReplyToRetries ReplyMode = iota
	ReplyNever
	ReplyAlways
)

// Ingress is a session that monitors an LSP that starts here.
type Ingress struct {
	Params
	LSP
	// Reverse lists the paths to ask the egress for, best first.
	Reverse []lspping.Path
	// RoutedFallback does without them if the egress does not know how.
	RoutedFallback bool
	ReplyMode      ReplyMode
	// Group is set for a session-group of RFC 9314.
	Group bool
	// Multipath is zero for a single session.
	Multipath Multipath
	// VerifyInterval is zero where the FEC is not verified.
	VerifyInterval time.Duration
}

// By returns the session as it runs on one of the ways of its route, or on none.
func (s *Ingress) By(way *Path) *Ingress {
	if way == nil {
		return s
	}
	on := *s
	on.Path = *way
	return &on
}

// Binding is a FEC that ends here.
type Binding struct {
	Params
	Name   string
	Match  Match
	Labels mpls.Stack
	// Outer are the FECs that may stand above its own.
	Outer   []lspping.FEC
	InUDP   bool
	Reverse ReversePolicy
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
