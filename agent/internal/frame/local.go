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
	// Sessions are L2TPv3's, with the sizes of their cookies. L2TPPorts are the
	// UDP ports that they arrive at.
	Sessions  map[l2tp.SessionID]int
	L2TPPorts map[uint16]bool
	// VRFs has the index of the VRF of each interface that is in one.
	VRFs map[int32]int32
}

// Equal reports whether both hold the same.
func (l *Local) Equal(o *Local) bool {
	return l.InUDP == o.InUDP && maps.Equal(l.Labels, o.Labels) && maps.Equal(l.Sessions, o.Sessions) &&
		maps.Equal(l.L2TPPorts, o.L2TPPorts) && maps.Equal(l.VRFs, o.VRFs)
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
