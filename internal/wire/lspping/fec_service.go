package lspping

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
)

// Distinguisher is a route distinguisher (RFC 4364 §4.2).
type Distinguisher uint64

// ParseDistinguisher reads AS:NUMBER or ADDRESS:NUMBER.
func ParseDistinguisher(text string) (Distinguisher, error) {
	owner, assigned, _ := strings.Cut(text, ":")
	number, err := strconv.ParseUint(assigned, 10, 32)
	as, notAS := strconv.ParseUint(owner, 10, 32)
	addr, _ := netip.ParseAddr(owner)
	switch {
	case err != nil:
	case notAS == nil && as <= math.MaxUint16:
		return Distinguisher(as<<32 | number), nil
	case number > math.MaxUint16:
	case notAS == nil:
		return Distinguisher(2<<48 | as<<16 | number), nil
	case addr.Is4():
		return Distinguisher(1<<48 | uint64(binary.BigEndian.Uint32(addr.AsSlice()))<<16 | number), nil
	}
	return 0, errors.New("it is not a route distinguisher, such as 64500:1 or 192.0.2.1:1")
}

func (d Distinguisher) String() string {
	switch owner := uint32(d >> 16); d >> 48 {
	case 0:
		return fmt.Sprintf("%d:%d", uint16(d>>32), uint32(d))
	case 1:
		return fmt.Sprintf("%v:%d", netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, owner))), uint16(d))
	case 2:
		return fmt.Sprintf("%d:%d", owner, uint16(d))
	}
	return fmt.Sprintf("%#016x", uint64(d))
}

func (d Distinguisher) bytes() []byte { return binary.BigEndian.AppendUint64(nil, uint64(d)) }

func (r *reader) distinguisher() Distinguisher {
	return Distinguisher(binary.BigEndian.Uint64(r.take(8)))
}

// VPN is a prefix of a layer 3 VPN (RFC 8029 §3.2.5, §3.2.6).
type VPN struct {
	RD     Distinguisher
	Prefix netip.Prefix
}

func (f VPN) String() string { return fmt.Sprintf("vpn %v %v", f.RD, f.Prefix) }

// Address returns no address: the prefix is a customer's.
func (VPN) Address() netip.Addr { return netip.Addr{} }

func (f VPN) subTLV() TLV {
	return TLV{byFamily(f.Prefix.Addr(), fecVPN4, fecVPN6), appendPrefix(f.RD.bytes(), f.Prefix)}
}

// L2VPN is an endpoint of a BGP-signalled layer 2 VPN (RFC 8029 §3.2.7).
type L2VPN struct {
	RD                                  Distinguisher
	SenderVE, ReceiverVE, Encapsulation uint16
}

func (f L2VPN) String() string {
	return fmt.Sprintf("l2vpn %v ve %d to %d encapsulation %d", f.RD, f.SenderVE, f.ReceiverVE, f.Encapsulation)
}

// Address returns no address.
func (L2VPN) Address() netip.Addr { return netip.Addr{} }

func (f L2VPN) subTLV() TLV {
	return TLV{fecL2VPN, appendUint16s(f.RD.bytes(), f.SenderVE, f.ReceiverVE, f.Encapsulation)}
}

// PWid is a pseudowire of FEC 128 (RFC 8029 §3.2.9, §3.2.11). In the deprecated
// form of §3.2.8 it has no sender, who is then the source of the request.
type PWid struct {
	Sender, Remote netip.Addr
	ID             uint32
	Type           uint16
}

func (f PWid) String() string {
	return fmt.Sprintf("pwid %v to %v id %d type %d", f.Sender, f.Remote, f.ID, f.Type)
}

// Address returns the remote PE.
func (f PWid) Address() netip.Addr { return f.Remote }

func (f PWid) subTLV() TLV {
	b := binary.BigEndian.AppendUint32(append(f.Sender.AsSlice(), f.Remote.AsSlice()...), f.ID)
	t := TLV{byFamily(f.Remote, fecPWid4, fecPWid6), appendUint16s(b, f.Type)}
	if !f.Sender.IsValid() {
		t.Type = fecOldPWid
	}
	return t
}

// Identifier is an attachment group or individual identifier, of at most 255 octets.
type Identifier struct {
	Type  uint8
	Value string
}

func (i Identifier) String() string { return fmt.Sprintf("%d:%x", i.Type, i.Value) }

// GeneralizedPW is a pseudowire of FEC 129 (RFC 8029 §3.2.10, §3.2.12).
type GeneralizedPW struct {
	Sender, Remote  netip.Addr
	Type            uint16
	AGI, SAII, TAII Identifier
}

func (f GeneralizedPW) String() string {
	return fmt.Sprintf("generalized-pwid %v to %v type %d agi %v saii %v taii %v", f.Sender, f.Remote, f.Type, f.AGI, f.SAII, f.TAII)
}

// Address returns the remote PE.
func (f GeneralizedPW) Address() netip.Addr { return f.Remote }

func (f GeneralizedPW) subTLV() TLV {
	b := appendUint16s(append(f.Sender.AsSlice(), f.Remote.AsSlice()...), f.Type)
	for _, id := range [...]Identifier{f.AGI, f.SAII, f.TAII} {
		b = append(append(b, id.Type, byte(len(id.Value))), id.Value...)
	}
	return TLV{byFamily(f.Remote, fecGeneralPW4, fecGeneralPW6), b}
}

func (r *reader) generalizedPW(f family) GeneralizedPW {
	id := func() Identifier { return Identifier{r.uint8(), string(r.take(int(r.uint8())))} }
	return GeneralizedPW{r.addr(f), r.addr(f), r.uint16(), id(), id(), id()}
}
