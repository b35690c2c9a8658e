package frame

import (
	"maps"

	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Local holds what ends at this router. It is replaced, never changed, so it can
// be shared between goroutines.
type Local struct {
	// Labels are the ordinary ones.
	Labels map[mpls.Label]Use
	// InUDP admits labelled packets that arrive in UDP (RFC 7510).
	InUDP bool
	// Echoes admits our own BFD packets, as neighbours forward them back (RFC 9747).
	Echoes bool
	// Loops admits them with any TTL, and with labels that end here (RFC 7746).
	Loops bool
	// Initiators admits the answers of S-BFD reflectors, and Seamless the requests to ours (RFC 7881).
	Initiators, Seamless bool
	// Reflector is the UDP port at which STAMP is taken from anyone, or zero.
	Reflector uint16
	// Sessions are L2TPv3's, with the sizes of their cookies. L2TPPorts are the
	// UDP ports that they arrive at.
	Sessions  map[l2tp.SessionID]int
	L2TPPorts map[uint16]bool
	// VRFs has the index of the VRF of each interface that is in one.
	VRFs map[int32]int32
	// Inputs are the interfaces on which the kernel takes labelled frames, and Unpopped those of
	// Labels that it does not pop. Both are nil where something else may switch labels.
	Inputs   map[int32]bool
	Unpopped map[mpls.Label]bool
}

// AddLabels adds the ordinary ones of some labels, while the Local is being made.
func (l *Local) AddLabels(use Use, labels ...mpls.Label) {
	for _, label := range mpls.Stack(labels).Ordinary() {
		l.Labels[label] = max(l.Labels[label], use)
	}
}

// Discards reports whether the kernel drops the traffic that arrives as a frame of ours did.
// Our sockets see the frame all the same.
func (l *Local) Discards(ifindex int32, labels mpls.Stack) bool {
	return l.Inputs != nil && len(labels) > 0 && (!l.Inputs[ifindex] || l.Unpopped[labels[0]])
}

// Equal reports whether both hold the same.
func (l *Local) Equal(o *Local) bool {
	return l.InUDP == o.InUDP && l.Echoes == o.Echoes && l.Loops == o.Loops && l.Initiators == o.Initiators && l.Seamless == o.Seamless &&
		l.Reflector == o.Reflector && maps.Equal(l.Labels, o.Labels) && maps.Equal(l.Sessions, o.Sessions) &&
		maps.Equal(l.L2TPPorts, o.L2TPPorts) && maps.Equal(l.VRFs, o.VRFs) &&
		(l.Inputs == nil) == (o.Inputs == nil) && maps.Equal(l.Inputs, o.Inputs) && maps.Equal(l.Unpopped, o.Unpopped)
}

// Use is what a label that ends here stands for.
type Use uint8

// The uses. A label with several has the greatest.
const (
	ForLSP Use = iota + 1
	ForTree
	// ForPseudowire is for one with a control word, and ForBarePseudowire for
	// one where customers' frames follow the label directly.
	ForPseudowire
	ForBarePseudowire
)
