package supervisor

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/pathpulse/pathpulse/cmd/lab/folder"
	"github.com/pathpulse/pathpulse/cmd/lab/natsnode"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
)

// service is something that a host serves, and that has a door.
type service int

const (
	gnmi service = iota
	nats
	netconf
	web
	metrics
)

// host is an agent, a controller or a NATS node.
type host struct {
	name, title string
	files       folder.Host
	args        []string
	// main is the first of the addresses that it serves to be listened on.
	main   netip.AddrPort
	serves map[service]netip.AddrPort
	doors  map[service]string // the addresses on the machine's loopback that lead to those

	// noAgent says that it is a router which runs nothing.
	noAgent bool

	process *child // nil after "lab stop"
}

// roster is all the hosts of a lab, each kind in the order of the topology.
type roster struct{ natsNodes, controllers, agents []*host }

func (s Spec) describeHosts() (r roster) {
	for _, server := range s.Topology.NATS {
		files, addr := s.Folder.Server(server.Name), server.Port(plan.NATSPort)
		r.natsNodes = append(r.natsNodes, &host{
			name: server.Name, title: server.Name, files: files, args: []string{"lab", natsnode.Subcommand, files.NATSConfig()},
			main: addr, serves: map[service]netip.AddrPort{nats: addr},
		})
	}
	for _, server := range s.Topology.Controllers {
		r.controllers = append(r.controllers, s.controller(server))
	}
	for i, node := range s.Topology.Nodes {
		r.agents = append(r.agents, s.agent(node, s.Folder.Node(i, node.Name)))
	}
	return r
}

// daemon has what an agent and a controller have in common.
func daemon(command, name string, files folder.Host, listen netip.AddrPort) *host {
	return &host{
		name: name, title: name, files: files, main: listen, serves: map[service]netip.AddrPort{gnmi: listen, metrics: plan.Metrics},
		args: []string{command, "--listen=" + listen.String(), "--http=" + plan.Metrics.String(), "--state-dir=" + files.State(), "--tls-dir=" + files.TLS()},
	}
}

func (s Spec) controller(server plan.Server) *host {
	h := daemon("controller", server.Name, s.Folder.Server(server.Name), server.Port(plan.GNMIPort))
	h.serves[netconf], h.serves[web] = server.Port(plan.NETCONFPort), plan.ControllerWeb
	h.args = append(h.args, "--netconf="+h.serves[netconf].String(), "--web="+h.serves[web].String())
	if s.Topology.Clustered() {
		h.args = append(h.args, "--name="+server.Name, "--nats="+s.natsURLs())
	} else {
		h.title, h.serves[nats] = "the controller", server.Port(plan.NATSPort)
		h.args = append(h.args, "--nats-listen="+h.serves[nats].String())
	}
	return h
}

func (s Spec) agent(node plan.Node, files folder.Host) *host {
	if node.NoAgent {
		return &host{name: node.Name, title: node.Name, main: node.Agent, noAgent: true}
	}
	h := daemon("agent", node.Name, files, node.Agent)
	h.title = fmt.Sprintf("the agent of %q", node.Name)
	h.args = append(h.args, "--name="+node.Name)
	if !node.Unmanaged {
		h.args = append(h.args, "--nats="+s.natsURLs())
	}
	if s.PacketPath != "" {
		h.args = append(h.args, "--packet-path="+string(s.PacketPath))
	}
	if s.Lease != 0 {
		h.args = append(h.args, "--lease="+s.Lease.String())
	}
	return h
}

func (s Spec) natsURLs() string {
	if s.Topology.Clustered() {
		return addresses("tls://", s.Topology.NATS, plan.NATSPort)
	}
	return addresses("tls://", s.Topology.Controllers, plan.NATSPort)
}

// addresses lists a port of each server, with commas between.
func addresses(scheme string, servers []plan.Server, port uint16) string {
	list := make([]string, len(servers))
	for i, server := range servers {
		list[i] = scheme + server.Port(port).String()
	}
	return strings.Join(list, ",")
}
