package lspping

import (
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

// The sub-TLV types of FECs (RFC 8029 §3.2, RFC 6425 §3.1, RFC 6426 §2.3,
// RFC 7110 §4.3, RFC 8012 §4, RFC 8287 §5, RFC 9961).
const (
	fecLDP4         TLVType = 1
	fecLDP6         TLVType = 2
	fecRSVP4        TLVType = 3
	fecRSVP6        TLVType = 4
	fecVPN4         TLVType = 6
	fecVPN6         TLVType = 7
	fecL2VPN        TLVType = 8
	fecOldPWid      TLVType = 9
	fecPWid4        TLVType = 10
	fecGeneralPW4   TLVType = 11
	fecBGP4         TLVType = 12
	fecBGP6         TLVType = 13
	fecGeneric4     TLVType = 14
	fecGeneric6     TLVType = 15
	fecNil          TLVType = 16
	fecRSVPTree4    TLVType = 17
	fecRSVPTree6    TLVType = 18
	fecMLDP         TLVType = 19
	fecMLDPMesh     TLVType = 20
	fecStatic       TLVType = 22
	fecPWid6        TLVType = 24
	fecGeneralPW6   TLVType = 25
	fecRSVPTunnel4  TLVType = 26
	fecRSVPTunnel6  TLVType = 27
	fecStaticTunnel TLVType = 28
	fecEntropy      TLVType = 33
	fecSRPrefix4    TLVType = 34
	fecSRPrefix6    TLVType = 35
	fecSRAdjacency  TLVType = 36
	fecSRTree       TLVType = 41
)

// fecParsers reads the value of each sub-TLV type that is understood.
var fecParsers = map[TLVType]func(*reader) FEC{
	fecLDP4:     func(r *reader) FEC { return LDP{r.prefix(ipv4)} },
	fecLDP6:     func(r *reader) FEC { return LDP{r.prefix(ipv6)} },
	fecBGP4:     func(r *reader) FEC { return BGP{r.prefix(ipv4)} },
	fecBGP6:     func(r *reader) FEC { return BGP{r.prefix(ipv6)} },
	fecGeneric4: func(r *reader) FEC { return Generic{r.prefix(ipv4)} },
	fecGeneric6: func(r *reader) FEC { return Generic{r.prefix(ipv6)} },
	fecNil:      func(r *reader) FEC { return Nil{Label: r.label()} },
	fecEntropy:  func(r *reader) FEC { return Nil{Label: r.label(), Entropy: true} },

	fecRSVP4:        func(r *reader) FEC { return r.rsvp(ipv4) },
	fecRSVP6:        func(r *reader) FEC { return r.rsvp(ipv6) },
	fecRSVPTunnel4:  func(r *reader) FEC { return r.rsvpTunnel(ipv4) },
	fecRSVPTunnel6:  func(r *reader) FEC { return r.rsvpTunnel(ipv6) },
	fecStatic:       func(r *reader) FEC { return r.static() },
	fecStaticTunnel: func(r *reader) FEC { return r.staticTunnel() },

	fecVPN4:       func(r *reader) FEC { return VPN{r.distinguisher(), r.prefix(ipv4)} },
	fecVPN6:       func(r *reader) FEC { return VPN{r.distinguisher(), r.prefix(ipv6)} },
	fecL2VPN:      func(r *reader) FEC { return L2VPN{r.distinguisher(), r.uint16(), r.uint16(), r.uint16()} },
	fecOldPWid:    func(r *reader) FEC { return PWid{Remote: r.addr(ipv4), ID: r.uint32(), Type: r.uint16()} },
	fecPWid4:      func(r *reader) FEC { return PWid{r.addr(ipv4), r.addr(ipv4), r.uint32(), r.uint16()} },
	fecPWid6:      func(r *reader) FEC { return PWid{r.addr(ipv6), r.addr(ipv6), r.uint32(), r.uint16()} },
	fecGeneralPW4: func(r *reader) FEC { return r.generalizedPW(ipv4) },
	fecGeneralPW6: func(r *reader) FEC { return r.generalizedPW(ipv6) },

	fecSRPrefix4:   func(r *reader) FEC { return r.srPrefix(ipv4) },
	fecSRPrefix6:   func(r *reader) FEC { return r.srPrefix(ipv6) },
	fecSRAdjacency: func(r *reader) FEC { return r.srAdjacency() },

	fecRSVPTree4: func(r *reader) FEC { return r.rsvpTree(ipv4) },
	fecRSVPTree6: func(r *reader) FEC { return r.rsvpTree(ipv6) },
	fecMLDP:      func(r *reader) FEC { return r.mldp(false) },
	fecMLDPMesh:  func(r *reader) FEC { return r.mldp(true) },
	fecSRTree:    func(r *reader) FEC { return r.srTree() },
}

// ErrUnknownSubTLV is the error for a mandatory sub-TLV that is not understood.
var ErrUnknownSubTLV = errors.New("unknown sub-TLV")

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
	return fecsOf(tlvs)
}

func fecsOf(tlvs []TLV) ([]FEC, error) {
	var fecs []FEC
	for _, t := range tlvs {
		parse, known := fecParsers[t.Type]
		if !known && t.Type.mandatory() {
			return nil, ErrUnknownSubTLV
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
