package ovs

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// maxLabels is how many labels of a packet Open vSwitch keeps track of. It can swap
// the top of a deeper stack, but drops the packet rather than pop or push.
const maxLabels = 3

// Check says why Open vSwitch can carry out a rule for no packet, if that is so.
func Check(rule labelswitch.Rule) error {
	if rule.Balance != "" && len(rule.Outputs) > 1 {
		return errors.New("it is balanced over equal-cost paths, and Open vSwitch cannot hash the entropy label or the addresses beneath a label")
	}
	for _, out := range rule.Outputs {
		if err := checkDepth(1, out); err != nil {
			return err
		}
	}
	return nil
}

// checkDepth says why a packet with that many labels cannot take an output.
func checkDepth(depth int, out labelswitch.Output) error {
	if deepest := max(depth, depth-1+len(out.Labels)); len(out.Labels) != 1 && deepest > maxLabels {
		return fmt.Errorf("the stack is %d labels deep, and Open vSwitch pops and pushes only within %d", deepest, maxLabels)
	}
	return nil
}

// Unsupported returns an error for each LSP that the tables would carry, and Open
// vSwitch will not. A tree needs only swaps.
func Unsupported(t plan.Topology, network *plan.Network, tables map[string]labelswitch.Table) (problems []error) {
	for _, name := range slices.Sorted(maps.Keys(network.Lsps)) {
		if err := follow(t, network.Lsps[name], tables); err != nil {
			problems = append(problems, fmt.Errorf("lsp %q: %w", name, err))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(network.LoopPlans)) {
		if from := network.LoopPlans[name].GetFrom(); network.Nodes[from].GetMaxLabelDepth() > maxLabels {
			problems = append(problems, fmt.Errorf("loop plan %q: Open vSwitch pops only within %d labels; give node %q that max-label-depth", name, maxLabels, from))
		}
	}
	return problems
}

// follow takes an LSP's packet through the tables, as far as they lead.
func follow(t plan.Topology, lsp *model.PathpulseNetwork_Network_Lsps, tables map[string]labelswitch.Table) error {
	if len(lsp.Hops) == 0 || lsp.GetMplsInUdp() {
		return nil
	}
	stack, _ := mpls.ParseStack(lsp.GetLabels(), false) // Signalling reports a bad one.
	if lsp.EntropyLabel != nil {
		stack = append(stack, mpls.EntropyIndicator, mpls.Label(lsp.GetEntropyLabel()))
	}
	link, _ := t.Link(lsp.Hops[0])
	next, _ := link.At(lsp.GetFrom())
	for ttl := 255; ttl > 0 && len(stack) > 0; ttl-- {
		node := next.Remote.Node
		rule := tables[node][stack[0]]
		if len(rule.Outputs) == 0 {
			break
		}
		out := rule.Outputs[0]
		if err := cmp.Or(Check(rule), checkDepth(len(stack), out)); err != nil {
			return fmt.Errorf("label %v at %q: %w", stack[0], node, err)
		}
		adjacencies := t.Adjacencies(node)
		next = adjacencies[slices.IndexFunc(adjacencies, func(a plan.Adjacency) bool { return a.Local.Interface == out.Port })]
		stack = slices.Concat(out.Labels, stack[1:])
	}
	return nil
}
