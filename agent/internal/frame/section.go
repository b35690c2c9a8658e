package frame

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/linkend"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Broadcast reaches every station on an Ethernet.
const Broadcast Address = "\xff\xff\xff\xff\xff\xff"

// LoopedTTL is that of an echo which one router has forwarded (RFC 9747 §2).
const LoopedTTL = maxTTL - 1

// networkControl is the traffic class of routing protocols, which a full link drops last.
const networkControl = 6

// OnLink wraps packets for the associated channel of a link itself, where the GAL is the only
// label (RFC 5586 §4.2.1.2).
func OnLink(sender *linkend.End, next Neighbour) Wrapping {
	w := Channelled(mpls.ChannelContinuity, netip.Addr{}, Push{TrafficClass: networkControl}, next)
	w.Trail = string(sender.Append(nil))
	return w
}

// Looped wraps packets for a neighbour to forward back to one of our addresses (RFC 5881 §4).
func Looped(from netip.AddrPort, to netip.Addr, next Neighbour) Wrapping {
	w := towards(next, 0)
	w.IP = header(from, netip.AddrPortFrom(to, bfd.PortEcho), maxTTL)
	w.Exit.EtherType = w.IP.EtherType()
	return w
}

// unwrapLink takes a BFD packet of a link's session, and the TLV that follows it.
func (a *Arrival) unwrapLink(b []byte) error {
	switch {
	case len(a.stack) != mpls.EntrySize:
		return drop.ChannelType // No LSP's session uses this channel.
	case len(b) < bfd.HeaderSize || int(b[bfd.LengthAt]) > len(b):
		return drop.Truncated
	}
	return a.Sender.Parse(b[b[bfd.LengthAt]:])
}

// unwrapUnlabelled takes an echo that has come back, or else OAM whose last label was popped upstream.
func (a *Arrival) unwrapUnlabelled(b []byte, local *Local) error {
	err := a.unwrapIP(b)
	if err == drop.NotOAM && (local.Echoes || local.Loops) && a.IP.DstPort == bfd.PortEcho { //nolint:errorlint // Reasons are never wrapped.
		return nil
	}
	return err
}
