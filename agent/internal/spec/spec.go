// Package spec is the agent's config as plain structs: checked, with every
// default filled in, and free of YANG. A value is never changed once made, and
// an entry that a commit leaves alone keeps its address. So does the map of a
// list that it leaves alone.
package spec

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Config is everything that an agent is asked to do. Its fields are what all kinds of
// session share. Each kind has a section of its own besides.
type Config struct {
	KeyChains map[string]*KeyChain

	// These are the settings of LSP Ping.
	Limits Limits
	// AllowFrom, unless empty, holds the only sources of echo requests.
	AllowFrom []netip.Prefix
	Reverse   ReverseSettings
	Transit   map[mpls.Label]*Transit

	Reflector Reflector

	// Reported is by routing table.
	Reported map[uint32]*ReportedRoutes

	// sections holds a *S by the type S.
	sections map[reflect.Type]any
}

// Section returns a kind's part of a config, which its type names. It is zero if none was set.
func Section[S any](c *Config) *S {
	if section, ok := c.sections[reflect.TypeFor[S]()]; ok {
		return section.(*S)
	}
	return new(S)
}

// SetSection may be called only while a config is being made. It leaves alone the config
// that this one was copied from.
func SetSection[S any](c *Config, section *S) {
	sections := make(map[reflect.Type]any, len(c.sections)+1)
	maps.Copy(sections, c.sections)
	sections[reflect.TypeFor[S]()] = section
	c.sections = sections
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
	// Stability counts loss by the numbers of meticulous authentication (RFC 9978). CountLoss says
	// that the peer is one of our agents, so that packets can be numbered with any keys or none.
	Stability, CountLoss bool
	// PDUSize is what packets are padded to (RFC 9764), or zero.
	PDUSize uint16
}

// Common returns the Params of whatever embeds them.
func (p *Params) Common() *Params { return p }

// Auth chooses a key chain. Its zero value is no authentication.
type Auth struct {
	Chain          string
	On, Meticulous bool
}

// Path is the way into an LSP.
type Path struct {
	Push frame.Push
	// Labels is the pushed stack as it is shown. It is empty until the stack is known.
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

// ReportedRoutes are the FECs of one routing table whose forwarding entries are published.
type ReportedRoutes struct {
	// VRF is that of the instance, or empty.
	VRF      string
	Prefixes []netip.Prefix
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

// FirstRandomDiscriminator divides the discriminators that a head may be given
// from those that the agent draws, so that the two never collide.
const FirstRandomDiscriminator bfd.Discriminator = 1 << 31
