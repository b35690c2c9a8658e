package supervisor

import (
	"context"
	"fmt"
	"net"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
)

// switches are the label switches of all routers. Their methods need the
// supervisor's mutex.
type switches interface {
	// load replaces a node's table.
	load(node string, table labelswitch.Table) error
	// describe adds what they know to a status that has its nodes.
	describe(*control.Status)
}

func (s *supervisor) startSwitches(ctx context.Context) (switches, error) {
	if s.OVS != nil {
		return s.startOVS(ctx)
	}
	all := builtinSwitches{}
	for _, node := range s.Topology.Nodes {
		var sw *labelswitch.Switch
		err := s.fabric.Namespaces[node.Name].Do(func() (err error) {
			sw, err = openSwitch(s.Topology.Adjacencies(node.Name))
			return err
		})
		if err != nil {
			return nil, fmt.Errorf("node %q: %w", node.Name, err)
		}
		all[node.Name] = sw
		s.tasks.Go(func() error { return sw.Run(ctx) })
	}
	return all, nil
}

func openSwitch(adjacencies []plan.Adjacency) (*labelswitch.Switch, error) {
	neighbours := map[string]net.HardwareAddr{}
	for _, adjacency := range adjacencies {
		neighbours[adjacency.Local.Interface] = adjacency.Remote.MAC
	}
	return labelswitch.Open(neighbours)
}

// builtinSwitches run in the supervisor, one for each node.
type builtinSwitches map[string]*labelswitch.Switch

func (b builtinSwitches) load(node string, table labelswitch.Table) error {
	b[node].Load(table)
	return nil
}

func (b builtinSwitches) describe(status *control.Status) {
	status.Switch.Kind = control.Builtin
	for i, node := range status.Nodes {
		status.Nodes[i].Switch = new(b[node.Name].Counters())
	}
}
