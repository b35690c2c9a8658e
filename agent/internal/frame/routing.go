package frame

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Flow is what the kernel's rules and routes look at in a packet.
type Flow struct {
	From, To netip.Addr
	// Ifindex is the interface or the VRF that it must go through, if any.
	Ifindex          int32
	Protocol, TOS    uint8
	FromPort, ToPort uint16
}

// Routed reports whether the wrapping's packets are for the kernel to route.
func (w *Wrapping) Routed() bool { return w.Exit.EtherType == 0 && w.Usable() }

// Flow returns that of the wrapping's outermost IP header.
func (w *Wrapping) Flow() Flow {
	outer := &w.IP
	if w.Tunnel.Src.IsValid() {
		outer = &w.Tunnel
	}
	f := Flow{
		From: outer.Src, To: outer.Dst, Ifindex: w.Exit.Ifindex,
		Protocol: ipudp.ProtoUDP, TOS: outer.TOS, FromPort: outer.SrcPort, ToPort: outer.DstPort,
	}
	if outer == &w.Tunnel && outer.DstPort == 0 {
		f.Protocol = l2tp.Protocol
	}
	if outer == &w.IP && w.Segments != "" {
		f.To = netip.AddrFrom16([16]byte([]byte(w.Segments[:16])))
	}
	return f
}

// Shortcut is where the kernel would route a packet, for frames that bypass its routing.
type Shortcut struct {
	Exit Exit
	// Labels are those that the route pushes, encoded.
	Labels string
}

// ShortcutTo returns the shortcut for packets from an address, by a route's labels and next hop.
func ShortcutTo(from netip.Addr, labels mpls.Stack, next Neighbour) Shortcut {
	s := Shortcut{
		Exit:   Exit{Ifindex: next.Ifindex, EtherType: mpls.EtherType, From: next.From, To: next.To},
		Labels: string((&Push{Labels: labels}).encode()),
	}
	if len(labels) == 0 {
		s.Exit.EtherType = (&ipudp.Header{Src: from}).EtherType()
	}
	return s
}

// Direct returns the exit by which frames can be handed to a neighbour. It has no
// EtherType if there is none.
func (w *Wrapping) Direct() Exit {
	if w.Exit.EtherType != 0 {
		return w.Exit
	}
	return w.Shortcut.Exit
}
