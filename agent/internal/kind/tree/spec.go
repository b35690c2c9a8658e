package tree

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/tree/poller"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Config is the kind's section of a spec.Config. Its entries are by name.
type Config struct {
	Heads  map[string]*Head
	Tails  map[string]*Tail
	Limits Limits
	// BGP is nil where the agent does not speak it.
	BGP *BGP
}

// Bootstrap is how a tail learns its head's address and discriminator (RFC 9780 §4).
type Bootstrap uint8

// The ways.
const (
	ByLSPPing Bootstrap = iota
	ByConfig
	ByBGP
)

// Spec is what the head and the tails of a tree both have.
type Spec struct {
	spec.Params
	FEC       lspping.Tree
	Bootstrap Bootstrap
	// Prefix is the BGP route that carries the head's discriminator.
	Prefix netip.Prefix
	// Notify makes a head ask for notifications, and a tail send them.
	Notify bool
	// Source may be left for the agent to choose.
	Source netip.Addr
}

// Head is a session that sends into a tree that starts here.
type Head struct {
	Spec
	Branches []spec.Path
	// Bare leaves IP and UDP out (RFC 9780 §3.2).
	Bare bool
	IPv6 bool
	// These three may be left for the agent to choose.
	Destination   netip.Addr
	SourcePort    uint16
	Discriminator bfd.Discriminator

	BootstrapInterval time.Duration
	// VerifyInterval is zero where the FEC is not verified.
	VerifyInterval, VerifyJitter time.Duration
	// Tails are expected to answer a verification.
	Tails []netip.Addr
	// OtherAddresses names the tail behind each further address that it may answer from.
	OtherAddresses map[netip.Addr]netip.Addr
	// TailTimeout is zero unless the head keeps asking its Tails.
	TailTimeout time.Duration
	// SizeInterval is how often they are tried at full size, or zero. SizeGroup, if set, is the same
	// for trees that cross the same links.
	SizeInterval time.Duration
	SizeGroup    string
	// Returns names the tail behind each label that notifications without IP
	// arrive with.
	Returns map[mpls.Label]netip.Addr
}

func (h *Head) pollsTails() bool { return h.TailTimeout > 0 && len(h.Tails) > 0 }

// tailAt returns the address that a tail is known by, given one that it sends from.
func (h *Head) tailAt(source netip.Addr) netip.Addr { return cmp.Or(h.OtherAddresses[source], source) }

// polledAddresses returns all that the tails which the head keeps asking may answer from.
func (h *Head) polledAddresses() map[netip.Addr]bool {
	all := make(map[netip.Addr]bool, len(h.Tails)+len(h.OtherAddresses))
	for _, address := range h.Tails {
		all[address] = true
	}
	for address := range h.OtherAddresses {
		all[address] = true
	}
	return all
}

// PutIn implements spec.InVRF.
func (h *Head) PutIn(vrf string) {
	h.Params.PutIn(vrf)
	for i := range h.Branches {
		h.Branches[i].PutIn(vrf)
	}
}

// Tail is a tree that ends here. It has a session for each head that it learns of.
type Tail struct {
	Spec
	Name   string
	Labels mpls.Stack
	// Heads, unless empty, are the only ones admitted. They have a
	// discriminator where the config bootstraps them.
	Heads map[netip.Addr]bfd.Discriminator
	// Return, if set, is an LSP that carries the notifications without IP.
	Return *spec.Path
}

// PutIn implements spec.InVRF.
func (t *Tail) PutIn(vrf string) {
	t.Params.PutIn(vrf)
	if t.Return != nil {
		t.Return.PutIn(vrf)
	}
}

// Label returns the label that stands for the tree: its innermost ordinary one.
func (t *Tail) Label() mpls.Label {
	ordinary := t.Labels.Ordinary()
	return ordinary[len(ordinary)-1]
}

// Limits bound what other routers can make a head or a tail hold and do.
type Limits struct {
	MaxTailSessions, MaxTailRecords int
	// FinalRate is in packets per second, for each head.
	FinalRate      int
	RecordLifetime time.Duration
	Polling        poller.Limits
}

// BGP is a speaker that carries heads' discriminators (RFC 9026).
type BGP struct {
	AS       uint32
	RouterID netip.Addr
	// ListenPort is zero for a speaker that only dials.
	ListenPort uint16
	Neighbors  []BGPNeighbor
}

// BGPNeighbor is one of its peers.
type BGPNeighbor struct {
	Address netip.Addr
	AS      uint32
	Port    uint16
	// Source may be left for the kernel to choose.
	Source netip.Addr
}
