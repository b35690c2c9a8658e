package frame

import (
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Hop is one of the ways in which the kernel sends on what a route or a label matches.
type Hop struct {
	// Labels are pushed, or take the place of the label that came.
	Labels    mpls.Stack
	Interface string
	// Gateway is not set where the destination is on the link.
	Gateway netip.Addr
	// Loopback is set where the packets go to the router itself, in the VRF with that index.
	Loopback bool
	VRF      int32
}

// Signalling is the protocol that a label comes from, as far as the kernel tells.
type Signalling uint8

// The protocols.
const (
	UnknownSignalling Signalling = iota
	ByLDP
	// ByIGP is segment routing, by OSPF or IS-IS.
	ByIGP
)

// LabelTable is the kernel's. It is replaced, never changed. A nil one is that of
// a kernel without MPLS.
type LabelTable struct {
	Entries map[mpls.Label][]Hop
	// Inputs are the interfaces that take labelled frames. It is nil where the
	// kernel switches no labels, and so something else may.
	Inputs map[int32]bool
}

// Switches reports whether the kernel is what switches the router's labels.
func (t *LabelTable) Switches() bool { return t != nil && t.Inputs != nil }

// Hops returns the entry for a label, or nil.
func (t *LabelTable) Hops(label mpls.Label) []Hop {
	if t == nil {
		return nil
	}
	return t.Entries[label]
}

// EndsHere reports whether the kernel pops a label and keeps the packet.
func (t *LabelTable) EndsHere(label mpls.Label) bool {
	return slices.ContainsFunc(t.Hops(label), func(h Hop) bool { return h.Loopback && len(h.Labels) == 0 })
}

// EndsIn reports whether the kernel pops a label and keeps the packet in a VRF.
func (t *LabelTable) EndsIn(vrf VRF, label mpls.Label) bool {
	return slices.ContainsFunc(t.Hops(label), func(h Hop) bool { return h.Loopback && len(h.Labels) == 0 && h.VRF == vrf.Index })
}

// Pops reports whether the kernel pops a label, wherever the packet then goes.
func (t *LabelTable) Pops(label mpls.Label) bool {
	return slices.ContainsFunc(t.Hops(label), func(h Hop) bool { return len(h.Labels) == 0 })
}
