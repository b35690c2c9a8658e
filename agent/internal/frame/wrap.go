package frame

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// maxTTL lets a packet go as far as its path does.
const maxTTL = 255

// Wrapping is all that surrounds a payload on its way out. It is comparable, and
// its zero value leads nowhere.
type Wrapping struct {
	Exit Exit
	// Lead holds the encoded octets before the IP header.
	Lead string
	IP   ipudp.Header
}

// Usable reports whether the wrapping leads anywhere.
func (w *Wrapping) Usable() bool { return *w != Wrapping{} }

// Append appends the frame that carries payload to b.
func (w *Wrapping) Append(b, payload []byte) []byte {
	return w.IP.Append(append(b, w.Lead...), payload)
}

// Routed wraps packets for the kernel to route.
func Routed(from, to netip.AddrPort, ifindex int32) Wrapping {
	return Wrapping{Exit: Exit{Ifindex: ifindex}, IP: header(from, to, maxTTL)}
}

// Push is a label stack to put on packets.
type Push struct {
	Labels       mpls.Stack
	TrafficClass uint8
	// InnerTTLOne makes the innermost of several labels expire where it is read.
	InnerTTLOne bool
}

// Labelled wraps packets for an LSP. Their IP TTL is 1, so that one that leaves
// the LSP early goes no further (RFC 5884 §7, RFC 8029 §4.3).
func Labelled(from, to netip.AddrPort, push Push, next Neighbour) Wrapping {
	w := Wrapping{Exit: Exit{Ifindex: next.Ifindex, EtherType: mpls.EtherType, MAC: next.MAC}, IP: header(from, to, 1)}
	if len(push.Labels) == 0 {
		w.Exit.EtherType = w.IP.EtherType()
	}
	var lead []byte
	for i, label := range push.Labels {
		entry := mpls.Entry{Label: label, TrafficClass: push.TrafficClass, Bottom: i == len(push.Labels)-1, TTL: maxTTL}
		if push.InnerTTLOne && entry.Bottom && i > 0 {
			entry.TTL = 1
		}
		lead = entry.Append(lead)
	}
	w.Lead = string(lead)
	return w
}

func header(from, to netip.AddrPort, ttl uint8) ipudp.Header {
	return ipudp.Header{
		Src: from.Addr(), SrcPort: from.Port(), Dst: to.Addr(), DstPort: to.Port(),
		TTL: ttl, TOS: ipudp.NetworkControl,
	}
}
