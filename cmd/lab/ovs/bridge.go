// Package ovs puts a lab's routers and label tables in the words of Open vSwitch.
// It runs nothing itself.
package ovs

import (
	"fmt"
	"regexp"

	"github.com/pathpulse/pathpulse/cmd/lab/plan"
)

// Bridge is the label switch of one router.
type Bridge struct {
	Name, Node string
	Ports      []Port
}

// Port stands for one of a router's interfaces.
type Port struct {
	Name string
	plan.Adjacency
}

// fitsInterfaceName matches the node names that a bridge can be called after.
var fitsInterfaceName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,12}$`)

// Bridges returns a bridge for each node. No two bridges or ports share a name.
func Bridges(t plan.Topology) []Bridge {
	bridges := make([]Bridge, len(t.Nodes))
	for i, node := range t.Nodes {
		b := Bridge{Name: fmt.Sprint("br", i+1), Node: node.Name}
		if fitsInterfaceName.MatchString(node.Name) {
			b.Name = "br-" + node.Name
		}
		for j, adjacency := range t.Adjacencies(node.Name) {
			b.Ports = append(b.Ports, Port{Name: fmt.Sprintf("r%dp%d", i+1, j+1), Adjacency: adjacency})
		}
		bridges[i] = b
	}
	return bridges
}

// Setup returns the arguments with which ovs-vsctl makes the bridges in an empty
// database. They forward nothing until they have flows.
func Setup(bridges []Bridge) []string {
	// The userspace datapath forwards on the main thread, so more would only idle.
	args := []string{"--", "init", "--", "set", "Open_vSwitch", ".", "other_config:n-handler-threads=1", "other_config:n-revalidator-threads=1"}
	for _, b := range bridges {
		args = append(args, "--", "add-br", b.Name, "--", "set", "Bridge", b.Name, "datapath_type=netdev", "fail_mode=secure")
		for i, port := range b.Ports {
			args = append(args, "--", "add-port", b.Name, port.Name, "--", "set", "Interface", port.Name, fmt.Sprint("ofport_request=", i+1))
		}
	}
	return args
}
