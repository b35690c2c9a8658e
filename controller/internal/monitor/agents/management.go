package agents

import (
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/network"
)

// management is what is known of the way between an agent and the controller.
type management struct {
	// address is the agent's in the intent. It is not valid if that is a host name.
	address netip.Addr
	// exit is the interface by which the agent says that it reaches NATS.
	exit string
}

func (m *management) followIntent(intent *intended.Node) {
	m.address = netip.Addr{}
	if intent.HasAgent() {
		hostPort, _ := netip.ParseAddrPort(intent.Agent)
		m.address = hostPort.Addr()
	}
}

func (m *management) followInterfaces(interfaces []bus.Interface) {
	if i := slices.IndexFunc(interfaces, func(each bus.Interface) bool { return each.Management }); i >= 0 {
		m.exit = interfaces[i].Name
	}
}

// InBand reports whether the agent and the controller reach each other over the monitored links:
// the agent's address is its router's loopback or that of a link, or it sends by a link.
func (a *Agent) InBand(t *network.Topology) bool {
	m := a.management
	if m.address.IsValid() && t.LoopbackOwner(m.address) == a.Name {
		return true
	}
	return slices.ContainsFunc(t.Leaving(a.Name), func(hop network.Hop) bool {
		near, _ := t.Ends(hop)
		return m.address.IsValid() && near.Address == m.address || m.exit != "" && near.Interface == m.exit
	})
}
