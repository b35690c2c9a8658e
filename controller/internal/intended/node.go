package intended

import (
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
)

// Node is a router. A nil Node is one that is neither managed nor foreign.
type Node struct {
	Name      string
	Addresses []netip.Addr
	// FindsAddresses says that the intent gives none, and they are those that its agent reports.
	FindsAddresses bool
	// Candidates are found loopbacks that are not used yet.
	Candidates []netip.Addr
	// Agent is HOST:PORT in canonical form, or empty if the node has none.
	Agent   string
	Foreign Foreign
	// Features are those that its agent has announced.
	Features []bus.Feature
	// Discriminator is that of its S-BFD reflector, and MaxLabelDepth the most labels that its loops
	// may have. Each is zero if the intent does not give it.
	Discriminator uint32
	MaxLabelDepth int
}

// Has reports whether the node has an agent with a feature.
func (n *Node) Has(feature bus.Feature) bool {
	return n.HasAgent() && slices.Contains(n.Features, feature)
}

// Foreign is how a router without an agent is reached over NETCONF.
type Foreign struct {
	// Address is HOST:PORT in canonical form, or empty if the node is not foreign.
	Address string
	Login   Login
}

// Login is the SSH login at a foreign router.
type Login struct{ User, HostKey, PrivateKey, Password string }

// HasAgent reports whether the node runs an agent of ours.
func (n *Node) HasAgent() bool { return n != nil && n.Agent != "" }

// IsForeign reports whether the node is configured and polled over NETCONF.
func (n *Node) IsForeign() bool { return n != nil && n.Foreign.Address != "" }

// Managed reports whether the node gets config from us, in either way.
func (n *Node) Managed() bool { return n.HasAgent() || n.IsForeign() }

// Address returns the node's first address of a family. It is not valid if there is none.
func (n *Node) Address(ipv6 bool) netip.Addr {
	if i := slices.IndexFunc(n.Addresses, func(a netip.Addr) bool { return a.Is6() == ipv6 }); i >= 0 {
		return n.Addresses[i]
	}
	return netip.Addr{}
}

// FirstAddress is not valid if the node has none.
func (n *Node) FirstAddress() netip.Addr {
	if len(n.Addresses) == 0 {
		return netip.Addr{}
	}
	return n.Addresses[0]
}
