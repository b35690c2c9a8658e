// Package labelswitch is the MPLS data plane of a lab router. Many kernels lack
// MPLS, and Linux cannot replicate labelled packets.
//
// A switch only forwards. What ends at a router, an expired TTL included, is
// left to whoever listens there on a packet socket of their own.
package labelswitch

import (
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Table says what happens to a packet, by its top label.
type Table map[mpls.Label]Rule

// Rule is the treatment of one incoming label.
type Rule struct {
	// Outputs each get a copy of the packet.
	Outputs []Output
	// Balance, if set, gives each flow to just one of them. It seasons the hash,
	// so that routers in a row choose independently.
	Balance string
	// Local marks a label that ends at this router, whatever its outputs.
	Local bool
}

// Output is one way out of the router.
type Output struct {
	// Port is the name of the interface.
	Port string
	// Labels take the place of the top label; with none, it is popped. An
	// explicit null is written in the family of the packet beneath.
	Labels mpls.Stack
}

// Counters tell what became of the labelled packets that a switch received.
type Counters struct {
	// Forwarded counts the copies that were sent on.
	Forwarded uint64 `json:"forwarded"`
	// Delivered counts the packets that ended here, by label or by TTL.
	Delivered uint64 `json:"delivered"`
	// Dropped counts malformed packets, unknown labels and failed sends.
	Dropped uint64 `json:"dropped"`
}

// packet is a labelled packet whose stack is known to have a bottom.
type packet struct {
	top       mpls.Entry
	rest      []byte // all that follows the top entry
	ipVersion byte   // the first nibble beneath the stack
}

func parse(b []byte) (packet, bool) {
	for end := mpls.EntrySize; end < len(b); end += mpls.EntrySize {
		if mpls.ReadEntry(b[end-mpls.EntrySize:]).Bottom {
			return packet{top: mpls.ReadEntry(b), rest: b[mpls.EntrySize:], ipVersion: b[end] >> 4}, true
		}
	}
	return packet{}, false
}

// lookup returns the rule for p. The zero Rule drops it.
func (t Table) lookup(p packet) Rule {
	if p.top.TTL <= 1 || p.top.Label < mpls.FirstOrdinary {
		return Rule{Local: true}
	}
	return t[p.top.Label]
}

// rewrite appends to b what p looks like with labels in place of its top label.
// It fails if that leaves neither a label nor an IP packet.
//
// What lies beneath the top label keeps its TTL (the pipe model of RFC 3443),
// so an inner TTL of 1 reaches the egress.
func (p packet) rewrite(b []byte, labels mpls.Stack) (out []byte, etherType uint16, ok bool) {
	for i, label := range labels {
		b = mpls.Entry{
			Label:        p.inFamily(label),
			TrafficClass: p.top.TrafficClass,
			Bottom:       p.top.Bottom && i == len(labels)-1,
			TTL:          p.top.TTL - 1,
		}.Append(b)
	}
	b = append(b, p.rest...)
	switch {
	case len(labels) > 0 || !p.top.Bottom:
		return b, mpls.EtherType, true
	case p.ipVersion == 4:
		return b, ipudp.EtherTypeIPv4, true
	case p.ipVersion == 6:
		return b, ipudp.EtherTypeIPv6, true
	}
	return b, 0, false
}

func (p packet) inFamily(label mpls.Label) mpls.Label {
	switch {
	case !label.IsExplicitNull():
		return label
	case p.ipVersion == 6:
		return mpls.IPv6ExplicitNull
	}
	return mpls.IPv4ExplicitNull
}
