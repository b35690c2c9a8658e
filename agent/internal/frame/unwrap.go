package frame

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/linkend"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Arrival is an OAM packet that is meant for this router. Its payload shares
// the frame's memory.
type Arrival struct {
	// IP holds no more than a source address where the packet had no IP header.
	IP ipudp.Header
	// Channel is the associated channel that it came on, or zero.
	Channel mpls.Channel
	Payload []byte
	VCCV    VCCV
	// Sender is valid only on the channel of a link's session.
	Sender linkend.Received

	// Routed is set where it was sent to one of the router's addresses, and not
	// along an LSP.
	Routed bool
	// Foreign is the depth, counted from the bottom, of the first label that
	// does not end here, or zero. Such a packet reached us only because a
	// TTL ran out or a Router Alert asked for it.
	Foreign uint8
	// Expired is set where a label's TTL ran out here.
	Expired bool

	// innerTTL is that of the last label that ends here, a GAL aside.
	innerTTL uint8
	depth    uint8
	labels   [mpls.MaxDepth]mpls.Label
	// stack is the label stack as it came.
	stack []byte
	// datagram is the innermost IP packet that has the payload in UDP, if any does.
	datagram []byte
}

// Labels returns the labels that the packet arrived with, without entropy labels.
func (a *Arrival) Labels() mpls.Stack { return a.labels[:a.depth] }

// Entries returns the whole label stack as it came.
func (a *Arrival) Entries() (entries []mpls.Entry) {
	for b := range slices.Chunk(a.stack, mpls.EntrySize) {
		entries = append(entries, mpls.ReadEntry(b))
	}
	return entries
}

// Innermost returns the last ordinary label that the packet arrived with, or zero.
func (a *Arrival) Innermost() mpls.Label {
	for _, label := range slices.Backward(a.Labels()) {
		if label >= mpls.FirstOrdinary {
			return label
		}
	}
	return 0
}

// Unwrap decodes a frame into a. The error is a drop.Reason.
func (a *Arrival) Unwrap(in *In, local *Local) error {
	a.Routed, a.Channel, a.Foreign, a.Expired, a.innerTTL, a.depth, a.stack, a.VCCV = in.Routed, 0, 0, false, 0, 0, nil, VCCV{}
	a.datagram = nil
	switch {
	case in.Multicast:
		return a.unwrapMulticast(in.Data, local)
	case in.Labelled:
		return a.unwrapLabelled(in.Data, local)
	case !in.Routed:
		return a.unwrapUnlabelled(in.Data, local)
	}
	proto, rest, err := a.IP.ParseIP(in.Data)
	if err != nil {
		return err
	}
	if proto == l2tp.Protocol {
		return a.unwrapL2TP(rest, local)
	}
	a.datagram = in.Data
	switch a.Payload, err = a.IP.ParseUDP(proto, rest); {
	case err != nil:
		return err
	case local.L2TPPorts[a.IP.DstPort]:
		return a.unwrapL2TP(a.Payload, local)
	case a.IP.DstPort != mpls.UDPPort:
		return nil
	case !local.InUDP:
		return drop.Tunnel
	}
	a.Routed = false
	return a.unwrapLabelled(a.Payload, local)
}

// unwrapMulticast takes only the frames of trees, and those that expire here. The label of
// any other is from another label space, and stands for none of our LSPs or pseudowires.
func (a *Arrival) unwrapMulticast(b []byte, local *Local) error {
	err := a.unwrapLabelled(b, local)
	if err == nil && a.Foreign == 0 && local.Labels[a.Innermost()] != ForTree {
		return drop.UnknownTree
	}
	return err
}

func (a *Arrival) unwrapLabelled(b []byte, local *Local) error {
	rest, err := a.popLabels(b, local)
	if err != nil {
		return err
	}
	a.stack = b[:len(b)-len(rest)]
	if use := local.Labels[a.Innermost()]; use >= ForPseudowire && a.Foreign == 0 {
		return a.unwrapPseudowire(rest, use == ForPseudowire)
	}
	if a.depth > 0 && a.labels[a.depth-1] == mpls.GAL {
		if a.Channel, rest, err = mpls.ParseACH(rest); err != nil {
			return err
		}
		if a.Channel != mpls.ChannelIPv4 && a.Channel != mpls.ChannelIPv6 {
			return a.unwrapBare(rest)
		}
	}
	if err = a.unwrapIP(rest); err == drop.NotOAM && local.Loops && a.IP.DstPort == bfd.PortEcho { //nolint:errorlint // Reasons are never wrapped.
		return nil
	}
	return err
}

func (a *Arrival) unwrapIP(b []byte) (err error) {
	a.datagram = b
	if a.Payload, err = a.IP.Parse(b); err == nil && !ipudp.IsOAM(a.IP.Dst) {
		return drop.NotOAM
	}
	return err
}

// unwrapBare takes a BFD packet that has no IP header.
func (a *Arrival) unwrapBare(b []byte) (err error) {
	a.IP, a.Payload = ipudp.Header{}, b
	switch {
	case a.Channel == mpls.ChannelBFD:
		return nil
	case a.Channel == mpls.ChannelContinuity:
		return a.unwrapLink(b)
	case a.Channel != mpls.ChannelMultipointBFD:
		return drop.ChannelType
	case len(b) < bfd.HeaderSize || int(b[bfd.LengthAt]) > len(b):
		return drop.Truncated
	}
	a.IP.Src, err = mpls.ParseSourceAddress(b[b[bfd.LengthAt]:]) // RFC 9780 §3.2
	return err
}

// popLabels reads the label stack as the data plane would (RFC 8029 §4.4).
func (a *Arrival) popLabels(b []byte, local *Local) ([]byte, error) {
	var alerted, entropy bool
	for range mpls.MaxDepth {
		if len(b) < mpls.EntrySize {
			return nil, drop.Truncated
		}
		entry := mpls.ReadEntry(b)
		b = b[mpls.EntrySize:]

		switch {
		case entropy || entry.Label == mpls.EntropyIndicator:
			entropy = !entropy // The label after the indicator only spreads load (RFC 6790 §4.2).
		case entry.Label == mpls.GAL && !entry.Bottom:
			return nil, drop.LabelStack // RFC 5586 §4.2
		case a.Foreign > 0:
			a.Foreign++
			a.push(entry.Label)
		case entry.Label == mpls.GAL:
			a.push(entry.Label)
		default:
			a.Expired, a.innerTTL = a.Expired || entry.TTL <= 1, entry.TTL
			alerted = alerted || entry.Label == mpls.RouterAlert
			if !endsHere(entry.Label, local) {
				if !a.Expired && !alerted {
					return nil, drop.InTransit
				}
				a.Foreign = 1
			}
			a.push(entry.Label)
		}
		if entry.Bottom {
			return b, nil
		}
	}
	return nil, drop.LabelStack
}

func (a *Arrival) push(label mpls.Label) {
	a.labels[a.depth] = label
	a.depth++
}

func endsHere(label mpls.Label, local *Local) bool {
	if label < mpls.FirstOrdinary {
		return label.IsExplicitNull() || label == mpls.RouterAlert
	}
	_, ok := local.Labels[label]
	return ok
}
