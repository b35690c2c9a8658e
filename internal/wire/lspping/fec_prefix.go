package lspping

import (
	"encoding/binary"
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// PrefixOf returns the prefix of a FEC that is no more than an IP prefix of its egress.
func PrefixOf(fec FEC) (prefix netip.Prefix, ok bool) {
	switch f := fec.(type) {
	case LDP:
		return f.Prefix, true
	case BGP:
		return f.Prefix, true
	case Generic:
		return f.Prefix, true
	case SRPrefix:
		return f.Prefix, true
	}
	return prefix, false
}

func appendPrefix(b []byte, p netip.Prefix) []byte {
	return append(append(b, p.Addr().AsSlice()...), byte(p.Bits()))
}

func prefixTLV(p netip.Prefix, v4, v6 TLVType) TLV {
	return TLV{byFamily(p.Addr(), v4, v6), appendPrefix(nil, p)}
}

// LDP is a prefix whose label LDP distributes (RFC 8029 §3.2.1, §3.2.2).
type LDP struct{ Prefix netip.Prefix }

// Address returns the prefix's first address.
func (f LDP) Address() netip.Addr { return f.Prefix.Addr() }
func (f LDP) String() string      { return "ldp " + f.Prefix.String() }
func (f LDP) subTLV() TLV         { return prefixTLV(f.Prefix, fecLDP4, fecLDP6) }

// BGP is a prefix whose label BGP distributes (RFC 8029 §3.2.13, §3.2.14).
type BGP struct{ Prefix netip.Prefix }

// Address returns the prefix's first address.
func (f BGP) Address() netip.Addr { return f.Prefix.Addr() }
func (f BGP) String() string      { return "bgp " + f.Prefix.String() }
func (f BGP) subTLV() TLV         { return prefixTLV(f.Prefix, fecBGP4, fecBGP6) }

// Generic is a prefix whose label any protocol may distribute (RFC 8029 §3.2.15, §3.2.16).
type Generic struct{ Prefix netip.Prefix }

// Address returns the prefix's first address.
func (f Generic) Address() netip.Addr { return f.Prefix.Addr() }
func (f Generic) String() string      { return "generic " + f.Prefix.String() }
func (f Generic) subTLV() TLV         { return prefixTLV(f.Prefix, fecGeneric4, fecGeneric6) }

// Nil stands for a label that has no FEC (RFC 8029 §3.2.17), or for an entropy
// label (RFC 8012 §4).
type Nil struct {
	Label   mpls.Label
	Entropy bool
}

// Address returns no address.
func (Nil) Address() netip.Addr { return netip.Addr{} }
func (f Nil) String() string    { return "nil " + f.Label.String() }

func (f Nil) subTLV() TLV {
	t := TLV{fecNil, binary.BigEndian.AppendUint32(nil, uint32(f.Label)<<12)}
	if f.Entropy {
		t.Type = fecEntropy
	}
	return t
}

func (r *reader) label() mpls.Label { return mpls.Label(r.uint32() >> 12) }
