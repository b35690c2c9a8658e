package frame

import "net/netip"

// PingResult is what became of an ICMP echo request. It is zero if nothing was heard.
type PingResult struct {
	// ReplyTTL is that with which the reply arrived, or zero.
	ReplyTTL uint8
	// ExpiredAt is the router that sent Time Exceeded, if one did.
	ExpiredAt netip.Addr
}

// Ping returns the frame that carries an ICMP message in place of the wrapping's UDP.
func (w Wrapping) Ping(message []byte) Out {
	const icmp, icmpv6 = 1, 58
	protocol := uint8(icmp)
	if w.IP.Src.Is6() {
		protocol = icmpv6
	}
	packet := append(w.IP.AppendIP(nil, protocol, len(message)), message...)
	w.Bare = true
	return Out{Data: w.Append(nil, packet), Exit: w.Exit}
}
