package lspping

import "net/netip"

// Responder limits who on a tree answers a request (RFC 6425 §3.2).
type Responder struct {
	Address netip.Addr
	// OnPath lets every router on the way to the address answer, and not only
	// the one that has it.
	OnPath bool
}

func (r Responder) tlv() TLV {
	sub := TLV{byFamily(r.Address, 3, 4), r.Address.AsSlice()}
	if r.OnPath {
		sub.Type -= 2
	}
	return TLV{tlvResponder, sub.append(nil)}
}

// parseResponder reads the first sub-TLV; any others are to be ignored.
func parseResponder(b []byte) (Responder, error) {
	subs, err := splitTLVs(b)
	if err != nil || len(subs) == 0 {
		return Responder{}, err
	}
	sub, size := subs[0], ipv4
	if sub.Type < 1 || sub.Type > 4 {
		return Responder{}, ErrUnknownSubTLV
	}
	if sub.Type%2 == 0 {
		size = ipv6
	}
	addr, _ := netip.AddrFromSlice(sub.Value)
	return Responder{Address: addr, OnPath: sub.Type <= 2}, sub.wantSize(int(size))
}
