package frame

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// UDPOnLink wraps datagrams for a link's own associated channel, by the exit of its session. They
// are from and to 127.0.0.1, so the link needs no address. The sender sets the ports.
func UDPOnLink(exit Exit) Wrapping {
	push := Push{TrafficClass: networkControl}
	loopback := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), 0)
	return Wrapping{
		Exit: exit,
		Lead: string(mpls.AppendACH(push.encode(mpls.Entry{Label: mpls.GAL, TTL: 1}), mpls.ChannelIPv4)),
		IP:   header(loopback, loopback, maxTTL),
	}
}

// OnLink reports whether a packet came in a link's own associated channel.
func (a *Arrival) OnLink() bool { return a.depth == 1 && a.labels[0] == mpls.GAL }
