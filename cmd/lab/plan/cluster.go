package plan

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// clusterSize is the least that keeps a quorum when one member is lost.
const clusterSize = 3

// Server is a controller or a NATS node, which is on the management network alone.
type Server struct {
	Name string
	Addr netip.Addr
}

// Port returns the address of one of the server's ports.
func (s Server) Port(port uint16) netip.AddrPort { return netip.AddrPortFrom(s.Addr, port) }

func serverAddr(n int) netip.Addr { return netip.AddrFrom4([4]byte{198, 19, 0, byte(n)}) }

// Servers returns the controllers and the NATS nodes.
func (t Topology) Servers() []Server { return slices.Concat(t.Controllers, t.NATS) }

// Clustered reports whether NATS has nodes of its own, and is not embedded in the controller.
func (t Topology) Clustered() bool { return len(t.NATS) > 0 }

// Cluster gives the lab three controllers and three NATS nodes, in place of its one controller.
func (p *Plan) Cluster() error {
	t := p.Topology
	t.Controllers, t.NATS = nil, nil
	for n := 1; n <= clusterSize; n++ {
		t.Controllers = append(t.Controllers, Server{fmt.Sprint(Controller, n), serverAddr(10 + n)})
		t.NATS = append(t.NATS, Server{fmt.Sprint("nats", n), serverAddr(20 + n)})
	}
	var problems []error
	for _, s := range t.Servers() {
		if slices.ContainsFunc(t.Nodes, func(n Node) bool { return n.Name == s.Name }) {
			problems = append(problems, yangtree.Errorf(entryPath("nodes", s.Name), "lab commands use this name for a member of the cluster; give the router another"))
		}
	}
	if problems != nil {
		return p.Locate(errors.Join(problems...))
	}
	p.Topology = t
	return nil
}
