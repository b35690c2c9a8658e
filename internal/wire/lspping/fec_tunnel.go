package lspping

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

// RSVP is an RSVP-TE LSP (RFC 8029 §3.2.3, §3.2.4). Its addresses are of one family.
type RSVP struct {
	Endpoint   netip.Addr
	TunnelID   uint16
	ExtendedID netip.Addr
	Sender     netip.Addr
	LSPID      uint16
}

func (f RSVP) String() string {
	return fmt.Sprintf("rsvp %v to %v tunnel %d lsp %d", f.Sender, f.Endpoint, f.TunnelID, f.LSPID) + extended(f.ExtendedID, f.Sender)
}

// extended names an extended tunnel ID, unless it is the usual one.
func extended(id, sender netip.Addr) string {
	if id == sender {
		return ""
	}
	return " extended " + id.String()
}

// Address returns the tunnel's end point.
func (f RSVP) Address() netip.Addr { return f.Endpoint }

func (f RSVP) subTLV() TLV {
	return TLV{byFamily(f.Endpoint, fecRSVP4, fecRSVP6), appendTunnel(f.Endpoint.AsSlice(), f.TunnelID, f.ExtendedID, f.Sender, f.LSPID)}
}

// appendTunnel appends the fields that the FECs of RSVP LSPs end with.
func appendTunnel(b []byte, tunnel uint16, extendedID, sender netip.Addr, lsp uint16) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(tunnel))
	b = append(append(b, extendedID.AsSlice()...), sender.AsSlice()...)
	return binary.BigEndian.AppendUint32(b, uint32(lsp))
}

func (r *reader) rsvp(f family) RSVP {
	return RSVP{Endpoint: r.addr(f), TunnelID: r.skip(2).uint16(), ExtendedID: r.addr(f), Sender: r.addr(f), LSPID: r.skip(2).uint16()}
}

// RSVPTunnel names any LSP of an RSVP-TE tunnel, as a return path (RFC 7110
// §4.3.1, §4.3.2). The flags that prefer its primary or secondary are not kept.
type RSVPTunnel struct {
	Endpoint   netip.Addr
	TunnelID   uint16
	ExtendedID netip.Addr
	Sender     netip.Addr
}

func (f RSVPTunnel) String() string {
	return fmt.Sprintf("rsvp %v to %v tunnel %d", f.Sender, f.Endpoint, f.TunnelID) + extended(f.ExtendedID, f.Sender)
}

// Address returns the tunnel's end point.
func (f RSVPTunnel) Address() netip.Addr { return f.Endpoint }

func (f RSVPTunnel) subTLV() TLV {
	b := appendTunnel(f.Endpoint.AsSlice(), f.TunnelID, f.ExtendedID, f.Sender, 0)
	return TLV{byFamily(f.Endpoint, fecRSVPTunnel4, fecRSVPTunnel6), b[:len(b)-4]}
}

func (r *reader) rsvpTunnel(f family) RSVPTunnel {
	return RSVPTunnel{Endpoint: r.addr(f), TunnelID: r.skip(2).uint16(), ExtendedID: r.addr(f), Sender: r.addr(f)}
}

// StaticEnd identifies one end of a static tunnel (RFC 6370). Its node ID is
// written as an IPv4 address, and need not be one.
type StaticEnd struct {
	GlobalID uint32
	Node     netip.Addr
	Tunnel   uint16
}

func (e StaticEnd) String() string { return fmt.Sprintf("%d::%v::%d", e.GlobalID, e.Node, e.Tunnel) }

func (e StaticEnd) appendNode(b []byte) []byte {
	return append(binary.BigEndian.AppendUint32(b, e.GlobalID), e.Node.AsSlice()...)
}

// Static is a statically provisioned LSP (RFC 6426 §2.3.1).
type Static struct {
	Source, Destination StaticEnd
	LSP                 uint16
}

func (f Static) String() string {
	return fmt.Sprintf("static %v to %v lsp %d", f.Source, f.Destination, f.LSP)
}

// Address returns no address.
func (Static) Address() netip.Addr { return netip.Addr{} }

func (f Static) subTLV() TLV {
	b := appendUint16s(f.Source.appendNode(nil), f.Source.Tunnel, f.LSP)
	return TLV{fecStatic, appendUint16s(f.Destination.appendNode(b), f.Destination.Tunnel, 0)}
}

func (r *reader) static() (f Static) {
	f.Source, f.LSP = StaticEnd{r.uint32(), r.addr(ipv4), r.uint16()}, r.uint16()
	f.Destination = StaticEnd{r.uint32(), r.addr(ipv4), r.uint16()}
	r.skip(2)
	return f
}

// StaticTunnel names any LSP of a static tunnel, as a return path (RFC 7110 §4.3.3).
type StaticTunnel struct {
	Source, Destination StaticEnd
}

func (f StaticTunnel) String() string { return fmt.Sprintf("static %v to %v", f.Source, f.Destination) }

// Address returns no address.
func (StaticTunnel) Address() netip.Addr { return netip.Addr{} }

func (f StaticTunnel) subTLV() TLV {
	b := f.Destination.appendNode(f.Source.appendNode(nil))
	return TLV{fecStaticTunnel, appendUint16s(b, f.Source.Tunnel, f.Destination.Tunnel, 0, 0)}
}

func (r *reader) staticTunnel() (f StaticTunnel) {
	f.Source, f.Destination = StaticEnd{GlobalID: r.uint32(), Node: r.addr(ipv4)}, StaticEnd{GlobalID: r.uint32(), Node: r.addr(ipv4)}
	f.Source.Tunnel, f.Destination.Tunnel = r.uint16(), r.uint16()
	r.skip(4)
	return f
}

// TunnelOf returns the FEC that names the tunnel which an LSP belongs to, if it has one.
func TunnelOf(fec FEC) FEC {
	switch f := fec.(type) {
	case RSVP:
		return RSVPTunnel{f.Endpoint, f.TunnelID, f.ExtendedID, f.Sender}
	case Static:
		return StaticTunnel{f.Source, f.Destination}
	}
	return nil
}

func appendUint16s(b []byte, values ...uint16) []byte {
	for _, v := range values {
		b = binary.BigEndian.AppendUint16(b, v)
	}
	return b
}
