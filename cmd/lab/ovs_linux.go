package lab

import (
	"errors"
	"fmt"

	"github.com/pathpulse/pathpulse/cmd/lab/ovs"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// findOVS returns the programs of Open vSwitch, unless it cannot carry the lab.
func findOVS(p *plan.Plan) (*ovs.Programs, error) {
	network := new(plan.Network)
	if err := yangtree.Decode(p.Intent, network); err != nil {
		return nil, err
	}
	tables, _ := plan.NewSignaller(p.Topology).Tables(network) // Planning has reported any problem.
	if problems := ovs.Unsupported(p.Topology, network, tables); problems != nil {
		return nil, fmt.Errorf("%w\nleave out --switch to run this lab", errors.Join(problems...))
	}
	programs, err := ovs.FindPrograms()
	return &programs, err
}
