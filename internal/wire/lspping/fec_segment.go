package lspping

import (
	"fmt"
	"net/netip"
)

// IGP is the protocol that advertises a segment.
type IGP uint8

// The protocols (RFC 8287 §9.2).
const (
	AnyIGP IGP = iota
	OSPF
	ISIS
)

func (p IGP) suffix() string { return [...]string{"", " ospf", " isis"}[p] }

// igp reads a protocol. One that is not known counts as any (RFC 8287 §7.4).
func (r *reader) igp() IGP {
	if p := IGP(r.uint8()); p <= ISIS {
		return p
	}
	return AnyIGP
}

// SRPrefix is a prefix segment (RFC 8287 §5.1, §5.2, with the lengths of RFC 8690).
type SRPrefix struct {
	Prefix   netip.Prefix
	Protocol IGP
}

func (f SRPrefix) String() string { return "sr-prefix " + f.Prefix.String() + f.Protocol.suffix() }

// Address returns the prefix's first address.
func (f SRPrefix) Address() netip.Addr { return f.Prefix.Addr() }

func (f SRPrefix) subTLV() TLV {
	t := prefixTLV(f.Prefix, fecSRPrefix4, fecSRPrefix6)
	t.Value = append(t.Value, byte(f.Protocol), 0, 0)
	return t
}

func (r *reader) srPrefix(f family) SRPrefix {
	fec := SRPrefix{r.prefix(f), r.igp()}
	if len(r.rest) > 0 { // Before RFC 8690, some routers left the reserved octets out of the length.
		r.skip(2)
	}
	return fec
}

// AdjacencyKind says how an adjacency's interfaces are identified.
type AdjacencyKind uint8

// The kinds (RFC 8287 §5.3).
const (
	Unnumbered    AdjacencyKind = 0
	Parallel      AdjacencyKind = 1
	IPv4Adjacency AdjacencyKind = 4
	IPv6Adjacency AdjacencyKind = 6
)

// NodeID is an OSPF router ID of 4 octets, or an IS-IS system ID of 6.
type NodeID string

func (id NodeID) String() string {
	if addr, ok := netip.AddrFromSlice([]byte(id)); ok {
		return addr.String()
	}
	return fmt.Sprintf("%x.%x.%x", string(id[:2]), string(id[2:4]), string(id[4:]))
}

// SRAdjacency is an adjacency segment (RFC 8287 §5.3). The identifiers of
// unnumbered interfaces are held as IPv4 addresses.
type SRAdjacency struct {
	Kind                   AdjacencyKind
	Protocol               IGP
	Local, Remote          netip.Addr
	Advertising, Receiving NodeID
}

func (f SRAdjacency) String() string {
	return fmt.Sprintf("sr-adjacency %v (%v) to %v (%v)%s", f.Advertising, f.Local, f.Receiving, f.Remote, f.Protocol.suffix())
}

// Address returns no address: those of a link need not be routable.
func (SRAdjacency) Address() netip.Addr { return netip.Addr{} }

// OfAnyIGP returns the adjacency as a sender names it that does not know the protocol.
func (f SRAdjacency) OfAnyIGP() SRAdjacency {
	const nobody = NodeID("\x00\x00\x00\x00")
	f.Protocol, f.Advertising, f.Receiving = AnyIGP, nobody, nobody
	return f
}

func (f SRAdjacency) subTLV() TLV {
	b := append(append([]byte{byte(f.Kind), byte(f.Protocol), 0, 0}, f.Local.AsSlice()...), f.Remote.AsSlice()...)
	return TLV{fecSRAdjacency, append(append(b, f.Advertising...), f.Receiving...)}
}

func (r *reader) srAdjacency() SRAdjacency {
	f, interfaces, nodes := SRAdjacency{Kind: AdjacencyKind(r.uint8()), Protocol: r.igp()}, ipv4, 4
	if f.Kind == IPv6Adjacency {
		interfaces = ipv6
	}
	if f.Protocol == ISIS {
		nodes = 6
	}
	f.Local, f.Remote, f.Advertising, f.Receiving = r.skip(2).addr(interfaces), r.addr(interfaces), NodeID(r.take(nodes)), NodeID(r.take(nodes))
	return f
}

// IsSegment reports whether a FEC is that of a Segment Routing segment.
func IsSegment(fec FEC) bool {
	_, prefix := fec.(SRPrefix)
	_, adjacency := fec.(SRAdjacency)
	return prefix || adjacency
}

// Spellings returns a request's FEC and the others that it may stand for: a segment
// of any IGP is that of either, and a generic prefix that of any protocol.
func Spellings(fec FEC) []FEC {
	switch f := fec.(type) {
	case SRPrefix:
		if f.Protocol == AnyIGP {
			return []FEC{f, SRPrefix{f.Prefix, OSPF}, SRPrefix{f.Prefix, ISIS}}
		}
		return []FEC{f, SRPrefix{f.Prefix, AnyIGP}}
	case Generic:
		return append([]FEC{f, LDP(f), BGP(f)}, Spellings(SRPrefix{Prefix: f.Prefix})...)
	}
	return []FEC{fec}
}
