package lspping

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
)

// FEC is one entry of a Target FEC Stack. Every FEC is comparable, so it can be
// a map key.
type FEC interface {
	fmt.Stringer
	// Address returns the address of the router that the FEC names, if it
	// names one.
	Address() netip.Addr

	subTLV() TLV
}

// The sub-TLV types of FECs (RFC 8029 §3.2).
const (
	fecLDP4  TLVType = 1
	fecLDP6  TLVType = 2
	fecRSVP4 TLVType = 3
	fecRSVP6 TLVType = 4
)

// fecParsers reads the value of each sub-TLV type that is understood.
var fecParsers = map[TLVType]func(*reader) FEC{
	fecLDP4:  func(r *reader) FEC { return LDP{r.prefix(ipv4)} },
	fecLDP6:  func(r *reader) FEC { return LDP{r.prefix(ipv6)} },
	fecRSVP4: func(r *reader) FEC { return r.rsvp(ipv4) },
	fecRSVP6: func(r *reader) FEC { return r.rsvp(ipv6) },

	fecRSVPTree4: func(r *reader) FEC { return r.rsvpTree(ipv4) },
	fecRSVPTree6: func(r *reader) FEC { return r.rsvpTree(ipv6) },
	fecMLDP:      func(r *reader) FEC { return r.mldp(false) },
	fecMLDPMesh:  func(r *reader) FEC { return r.mldp(true) },
	fecSRTree:    func(r *reader) FEC { return r.srTree() },
}

var errUnknownSubTLV = errors.New("unknown sub-TLV")

func appendFECs(b []byte, fecs []FEC) []byte {
	for _, fec := range fecs {
		b = fec.subTLV().append(b)
	}
	return b
}

func parseFECs(b []byte) ([]FEC, error) {
	tlvs, err := splitTLVs(b)
	if err != nil {
		return nil, err
	}
	var fecs []FEC
	for _, t := range tlvs {
		parse, known := fecParsers[t.Type]
		if !known && t.Type.mandatory() {
			return nil, errUnknownSubTLV
		}
		if !known {
			continue
		}
		r := reader{rest: t.Value}
		fecs = append(fecs, parse(&r))
		if !r.done() {
			return nil, fmt.Errorf("FEC of type %d and %d octets is malformed", t.Type, len(t.Value))
		}
	}
	return fecs, nil
}

// byFamily picks the sub-TLV type for the family of addr.
func byFamily(addr netip.Addr, v4, v6 TLVType) TLVType {
	if addr.Is4() {
		return v4
	}
	return v6
}

// LDP is a prefix whose label LDP distributes (RFC 8029 §3.2.1, §3.2.2).
type LDP struct {
	Prefix netip.Prefix
}

func (f LDP) String() string { return "ldp " + f.Prefix.String() }

// Address returns the prefix's first address.
func (f LDP) Address() netip.Addr { return f.Prefix.Addr() }

func (f LDP) subTLV() TLV {
	return TLV{byFamily(f.Address(), fecLDP4, fecLDP6), appendPrefix(nil, f.Prefix)}
}

func appendPrefix(b []byte, p netip.Prefix) []byte {
	return append(append(b, p.Addr().AsSlice()...), byte(p.Bits()))
}

// RSVP is an RSVP-TE LSP (RFC 8029 §3.2.3, §3.2.4). Its addresses are of one family.
type RSVP struct {
	Endpoint   netip.Addr
	TunnelID   uint16
	ExtendedID netip.Addr
	Sender     netip.Addr
	LSPID      uint16
}

func (f RSVP) String() string {
	s := fmt.Sprintf("rsvp %v to %v tunnel %d lsp %d", f.Sender, f.Endpoint, f.TunnelID, f.LSPID)
	return s + extended(f.ExtendedID, f.Sender)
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

// appendTunnel appends the fields that all RSVP FECs end with.
func appendTunnel(b []byte, tunnel uint16, extendedID, sender netip.Addr, lsp uint16) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(tunnel))
	b = append(append(b, extendedID.AsSlice()...), sender.AsSlice()...)
	return binary.BigEndian.AppendUint32(b, uint32(lsp))
}

func (r *reader) rsvp(f family) RSVP {
	return RSVP{
		Endpoint:   r.addr(f),
		TunnelID:   r.skip(2).uint16(),
		ExtendedID: r.addr(f),
		Sender:     r.addr(f),
		LSPID:      r.skip(2).uint16(),
	}
}
