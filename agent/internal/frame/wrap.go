package frame

import (
	"cmp"
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// maxTTL lets a packet go as far as its path does.
const maxTTL = 255

// Wrapping is all that surrounds a payload on its way out. It is comparable, and
// its zero value leads nowhere.
type Wrapping struct {
	Exit Exit
	// RouteLabels are the encoded labels of a route that the agent follows in the kernel's
	// place. They stand before all else.
	RouteLabels string
	// Tunnel, if it has addresses, is around all the rest. Without ports it is
	// L2TPv3 over IP.
	Tunnel ipudp.Header
	// Lead holds the encoded octets before the IP header.
	Lead string
	// IP is not sent if Bare is set. Trail then follows the payload.
	IP    ipudp.Header
	Bare  bool
	Trail string
	// Segments, if set, are the SRv6 segments to visit, of 16 octets each.
	Segments string
	// Shortcut may be set where Exit is to be routed.
	Shortcut Shortcut
}

// Usable reports whether the wrapping leads anywhere.
func (w *Wrapping) Usable() bool { return *w != Wrapping{} }

// Append appends the frame that carries payload to b.
func (w *Wrapping) Append(b, payload []byte) []byte { return w.append(b, payload, w.Trail) }

// AppendBody is Append for a payload that has the Trail in it, and perhaps more after that.
func (w *Wrapping) AppendBody(b, body []byte) []byte { return w.append(b, body, "") }

func (w *Wrapping) append(b, payload []byte, trail string) []byte {
	b = append(b, w.RouteLabels...)
	if !w.Tunnel.Src.IsValid() {
		return w.appendInner(b, payload, trail)
	}
	inner := w.appendInner(make([]byte, 0, 256), payload, trail)
	if w.Tunnel.DstPort == 0 {
		return append(w.Tunnel.AppendIP(b, l2tp.Protocol, len(inner)), inner...)
	}
	return w.Tunnel.Append(b, inner)
}

func (w *Wrapping) appendInner(b, payload []byte, trail string) []byte {
	switch b = append(b, w.Lead...); {
	case w.Bare:
		return append(append(b, payload...), trail...)
	case w.Segments != "":
		return w.IP.AppendVia(b, w.Segments, payload)
	}
	return w.IP.Append(b, payload)
}

// Through makes routed packets visit SRv6 segments on their way.
func (w *Wrapping) Through(segments []netip.Addr) {
	for _, segment := range segments {
		w.Segments += string(segment.AsSlice())
	}
}

// towards returns a wrapping that hands labelled frames to a next hop. Through a
// tunnel, the port gives the network something to balance by.
func towards(next Neighbour, port uint16) Wrapping {
	if next.TunnelTo.IsValid() {
		return Wrapping{
			Exit:   Exit{Ifindex: next.Ifindex},
			Tunnel: header(netip.AddrPortFrom(next.TunnelFrom, cmp.Or(port, bfd.FirstSourcePort)), netip.AddrPortFrom(next.TunnelTo, mpls.UDPPort), maxTTL),
		}
	}
	return Wrapping{Exit: Exit{Ifindex: next.Ifindex, EtherType: mpls.EtherType, From: next.From, To: next.To}}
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
	// Entropy, if set, is an entropy label to put beneath the labels.
	Entropy mpls.Label
	// TTLs, if set, are those of the labels, for a traceroute.
	TTLs []uint8
}

// encode returns the label stack, with any further labels at its bottom.
func (p *Push) encode(beneath ...mpls.Entry) []byte {
	var entries []mpls.Entry
	for _, label := range p.Labels {
		entries = append(entries, mpls.Entry{Label: label, TTL: maxTTL})
	}
	if n := len(entries); p.InnerTTLOne && n > 1 {
		entries[n-1].TTL = 1
	}
	for i, ttl := range p.TTLs {
		entries[i].TTL = ttl
	}
	if p.Entropy != 0 && len(entries) > 0 { // RFC 6790 §4.2
		entries = append(entries, mpls.Entry{Label: mpls.EntropyIndicator, TTL: maxTTL}, mpls.Entry{Label: p.Entropy})
	}
	entries = append(entries, beneath...)

	var b []byte
	for i, entry := range entries {
		entry.TrafficClass, entry.Bottom = p.TrafficClass, i == len(entries)-1
		b = entry.Append(b)
	}
	return b
}

// Labelled wraps packets for an LSP. Their IP TTL is 1, so that one that leaves
// the LSP early goes no further (RFC 5884 §7, RFC 8029 §4.3).
func Labelled(from, to netip.AddrPort, push Push, next Neighbour) Wrapping {
	w := towards(next, from.Port())
	if w.IP = header(from, to, 1); len(push.Labels) == 0 {
		w.Exit.EtherType = w.IP.EtherType()
	}
	w.Lead = string(push.encode())
	return w
}

// Channelled wraps packets for an LSP's associated channel, without IP (RFC 5586
// §4.2.1). The source is sent only where the channel type calls for it.
func Channelled(channel mpls.Channel, source netip.Addr, push Push, next Neighbour) Wrapping {
	w := towards(next, 0)
	w.Lead = string(mpls.AppendACH(push.encode(mpls.Entry{Label: mpls.GAL, TTL: 1}), channel))
	w.IP.Src, w.Bare = source, true
	if channel == mpls.ChannelMultipointBFD {
		w.Trail = string(mpls.AppendSourceAddress(nil, source)) // RFC 9780 §3.2
	}
	return w
}

func header(from, to netip.AddrPort, ttl uint8) ipudp.Header {
	return ipudp.Header{
		Src: from.Addr(), SrcPort: from.Port(), Dst: to.Addr(), DstPort: to.Port(),
		TTL: ttl, TOS: ipudp.NetworkControl,
	}
}
