package link

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
)

// Config is the kind's section of a spec.Config. Its entries are by name.
type Config struct {
	Links map[string]*Spec
}

// Spec is this router's end of a link.
type Spec struct {
	spec.Params
	Interface string
	// Neighbour is needed only for Echo, and on a multipoint tunnel.
	Neighbour netip.Addr
	// Echo says that the far router only forwards the packets back (RFC 9747).
	Echo    bool
	Probing spec.Probing
}

// PutIn implements spec.InVRF. A link is in the VRF of its interface, whatever the instance's is.
func (*Spec) PutIn(string) {}
