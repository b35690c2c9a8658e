package lspping

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

// Tree is the FEC of a multipoint LSP. Its Address is that of the root.
type Tree interface {
	FEC
	tree()
}

// RSVPTree is a point-to-multipoint RSVP-TE LSP (RFC 6425 §3.1.1, with erratum 3306).
type RSVPTree struct {
	P2MPID     uint32
	TunnelID   uint16
	ExtendedID netip.Addr
	Sender     netip.Addr
	LSPID      uint16
}

func (RSVPTree) tree() {}

func (f RSVPTree) String() string {
	s := fmt.Sprintf("rsvp-p2mp %v id %d tunnel %d lsp %d", f.Sender, f.P2MPID, f.TunnelID, f.LSPID)
	return s + extended(f.ExtendedID, f.Sender)
}

// Address returns the tunnel's sender.
func (f RSVPTree) Address() netip.Addr { return f.Sender }

func (f RSVPTree) subTLV() TLV {
	b := appendTunnel(binary.BigEndian.AppendUint32(nil, f.P2MPID), f.TunnelID, f.ExtendedID, f.Sender, f.LSPID)
	return TLV{byFamily(f.Sender, fecRSVPTree4, fecRSVPTree6), b}
}

func (r *reader) rsvpTree(f family) RSVPTree {
	return RSVPTree{P2MPID: r.uint32(), TunnelID: r.skip(2).uint16(), ExtendedID: r.addr(f), Sender: r.addr(f), LSPID: r.skip(2).uint16()}
}

// MLDP is a multicast LDP LSP (RFC 6425 §3.1.2).
type MLDP struct {
	Root netip.Addr
	// Opaque holds the octets that tell the root's LSPs apart.
	Opaque string
	// Mesh is set for a multipoint-to-multipoint LSP.
	Mesh bool
}

// GenericLSPID returns the opaque value that is just a number (RFC 6388 §2.3.1).
func GenericLSPID(id uint32) string {
	return string(binary.BigEndian.AppendUint32([]byte{1, 0, 4}, id))
}

func (MLDP) tree() {}

func (f MLDP) String() string {
	kind := "mldp"
	if f.Mesh {
		kind = "mldp-mp2mp"
	}
	if len(f.Opaque) == len(GenericLSPID(0)) && f.Opaque[:3] == GenericLSPID(0)[:3] {
		return fmt.Sprintf("%s %v lsp %d", kind, f.Root, binary.BigEndian.Uint32([]byte(f.Opaque[3:])))
	}
	return fmt.Sprintf("%s %v opaque %x", kind, f.Root, f.Opaque)
}

// Address returns the root.
func (f MLDP) Address() netip.Addr { return f.Root }

func (f MLDP) subTLV() TLV {
	b := append(appendFamily(nil, f.Root), f.Root.AsSlice()...)
	t := TLV{fecMLDP, append(binary.BigEndian.AppendUint16(b, uint16(len(f.Opaque))), f.Opaque...)}
	if f.Mesh {
		t.Type = fecMLDPMesh
	}
	return t
}

func (r *reader) mldp(mesh bool) MLDP {
	return MLDP{Root: r.addr(r.family()), Opaque: string(r.take(int(r.uint16()))), Mesh: mesh}
}

// SRTree is a tree instance of a Segment Routing P2MP policy (RFC 9961 §3.2.1.1).
type SRTree struct {
	Root       netip.Addr
	TreeID     uint32
	InstanceID uint16
}

func (SRTree) tree() {}

func (f SRTree) String() string {
	return fmt.Sprintf("sr-p2mp %v tree %d instance %d", f.Root, f.TreeID, f.InstanceID)
}

// Address returns the root.
func (f SRTree) Address() netip.Addr { return f.Root }

func (f SRTree) subTLV() TLV {
	b := append(append(appendFamily(nil, f.Root), 0), f.Root.AsSlice()...)
	return TLV{fecSRTree, binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(b, f.TreeID), f.InstanceID)}
}

func (r *reader) srTree() SRTree {
	f := r.family()
	return SRTree{Root: r.skip(1).addr(f), TreeID: r.uint32(), InstanceID: r.uint16()}
}

// appendFamily appends an address family number and an address length.
func appendFamily(b []byte, addr netip.Addr) []byte {
	if addr.Is4() {
		return append(b, 0, 1, byte(ipv4))
	}
	return append(b, 0, 2, byte(ipv6))
}

func (r *reader) family() family {
	number, size := r.uint16(), family(r.uint8())
	known := number == 1 && size == ipv4 || number == 2 && size == ipv6
	r.bad = r.bad || !known
	return size
}
