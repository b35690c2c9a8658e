package plan

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// firstIngressLabel is where the search starts for a label that an LSP lacks.
const firstIngressLabel mpls.Label = 16001

type intentLSP = model.PathpulseNetwork_Network_Lsps

// completeLSPs gives each LSP the hops and labels that it lacks.
func completeLSPs(intent *Network, graph *network.Topology) error {
	var problems []error
	taken, label := namedLabels(intent), firstIngressLabel
	paths := map[string]map[string][]network.Hop{}
	for _, name := range slices.Sorted(maps.Keys(intent.Lsps)) {
		lsp := intent.Lsps[name]
		if lsp.Table != nil {
			problems = append(problems, tableRefusal(entryPath("lsps", name)))
		}
		if len(lsp.Hops) == 0 {
			if paths[lsp.GetFrom()] == nil {
				paths[lsp.GetFrom()] = graph.ShortestPaths(lsp.GetFrom())
			}
			if err := completeHops(lsp, paths[lsp.GetFrom()][lsp.GetTo()]); err != nil {
				problems = append(problems, err)
			}
		}
		switch {
		case lsp.Labels != nil:
		case lsp.GetMplsInUdp():
			lsp.Labels = new(cmp.Or(lsp.GetEgressLabels(), "explicit-null"))
		case len(lsp.Hops) > 1 || lsp.Multipath != nil:
			for taken[label] {
				label++
			}
			taken[label] = true
			lsp.Labels = new(label.String())
		case lsp.EgressLabels != nil:
			lsp.Labels = lsp.EgressLabels
		default:
			lsp.Labels = new(mpls.Stack(nil).String())
		}
	}
	return errors.Join(problems...)
}

func tableRefusal(at yangtree.Path) error {
	return yangtree.Errorf(at.Child("table"), "a lab's kernels have no labels, so the lab fills them in; leave this out")
}

func completeHops(lsp *intentLSP, shortest []network.Hop) error {
	at := entryPath("lsps", lsp.GetName())
	switch {
	case lsp.Interface != nil || lsp.NextHop != nil:
		return yangtree.Errorf(at, "it has its own interface or next-hop, so the lab cannot choose its path; give it hops")
	case len(shortest) == 0:
		return yangtree.Errorf(at, "no links lead from %q to %q", lsp.GetFrom(), lsp.GetTo())
	}
	if lsp.Hops = network.LinkNames(shortest); lsp.Multipath != nil {
		lsp.Hops = lsp.Hops[:1]
	}
	return nil
}

// namedLabels returns every label that the intent mentions.
func namedLabels(intent *Network) map[mpls.Label]bool {
	var stacks []string
	for _, lsp := range intent.Lsps {
		stacks = append(stacks, lsp.GetLabels(), lsp.GetEgressLabels())
	}
	for _, tree := range intent.Trees {
		stacks = append(stacks, tree.GetLabels())
		for _, branch := range tree.Branches {
			stacks = append(stacks, branch.GetLabels())
		}
		for _, tail := range tree.Tails {
			stacks = append(stacks, tail.GetLabels())
		}
	}
	named := map[mpls.Label]bool{}
	segmentsOf(intent).nameLabels(named)
	wireEnds(intent, func(_, _ string, e *wireEnd) { named[mpls.Label(e.GetLabel())] = true })
	for _, text := range stacks {
		stack, _ := mpls.ParseStack(text, false) // Signalling reports a bad one.
		for _, label := range stack {
			named[label] = true
		}
	}
	return named
}

// lspPath is an LSP as the label switches see it.
type lspPath struct {
	at   yangtree.Path
	hops []network.Hop
	// transport is the top of the pushed stack, which transit routers consume.
	// Each pops one label, until the last is left. That one is swapped from hop
	// to hop, and in the end for last.
	transport, last mpls.Stack
	// arriving is what the egress receives: last, and what transport covered.
	arriving mpls.Stack
}

func traceLSP(lsp *intentLSP, graph *network.Topology) (lspPath, error) {
	p := lspPath{at: entryPath("lsps", lsp.GetName())}
	pushed, err := parseStack(p.at.Child("labels"), lsp.GetLabels())
	if err != nil {
		return p, err
	}
	if p.arriving, err = parseStack(p.at.Child("egress-labels"), lsp.GetEgressLabels()); err != nil {
		return p, err
	}
	if n := len(pushed); lsp.EgressLabels == nil && n > 0 && pushed[n-1].IsExplicitNull() {
		p.arriving = pushed[n-1:]
	}
	if p.hops, err = traceHops(p.at.Child("hops"), lsp, graph); err != nil {
		return p, err
	}
	return p, p.splitStack(pushed)
}

// parseStack reads a stack, with either explicit null as that of IPv4. The
// switches choose the family by the packet.
func parseStack(at yangtree.Path, text string) (mpls.Stack, error) {
	stack, err := mpls.ParseStack(text, false)
	if err != nil {
		return nil, yangtree.Errorf(at, "%v", err)
	}
	for i, label := range stack {
		if label.IsExplicitNull() {
			stack[i] = mpls.IPv4ExplicitNull
		}
	}
	return stack, nil
}

func traceHops(at yangtree.Path, lsp *intentLSP, graph *network.Topology) ([]network.Hop, error) {
	if len(lsp.Hops) == 0 {
		return nil, yangtree.Errorf(at, "the lab switches only LSPs whose hops it is given")
	}
	var hops []network.Hop
	node := lsp.GetFrom()
	for _, name := range lsp.Hops {
		link, ok := graph.Link(name)
		if !ok {
			return nil, yangtree.Errorf(at, "link %q is not wired in this lab; new links need a new \"lab up\"", name)
		}
		hop, ok := link.Leaving(node)
		if !ok {
			return nil, yangtree.Errorf(at, "link %q does not touch %q, where the LSP is by then", name, node)
		}
		hops, node = append(hops, hop), hop.To
	}
	if node != lsp.GetTo() {
		return nil, yangtree.Errorf(at, "they end at %q, not at the egress %q", node, lsp.GetTo())
	}
	return hops, nil
}

// splitStack tells the transport labels from those that ride through untouched.
func (p *lspPath) splitStack(pushed mpls.Stack) error {
	at, transits := p.at.Child("labels"), len(p.hops)-1
	if transits == 0 {
		if !slices.Equal(pushed, p.arriving) {
			return yangtree.Errorf(at, "with one hop, nothing turns %s into %s; make labels and egress-labels equal", pushed, p.arriving)
		}
		return nil
	}
	p.transport, p.last = pushed, p.arriving
	for len(p.transport) > 1 && len(p.last) > 0 && p.transport[len(p.transport)-1] == p.last[len(p.last)-1] {
		p.transport, p.last = p.transport[:len(p.transport)-1], p.last[:len(p.last)-1]
	}
	if len(p.last) == 0 {
		p.last = nil // It is then the same pop as that of an LSP with nothing beneath.
	}
	switch {
	case len(p.transport) == 0 || slices.ContainsFunc(p.transport, mpls.Label.IsExplicitNull):
		return yangtree.Errorf(at, "%s cannot carry the LSP through %q; it needs an ordinary label there", pushed, p.hops[0].To)
	case len(p.transport) > transits:
		return yangtree.Errorf(at, "%s has more labels than the LSP has transit routers to take them off; name those that reach the egress in egress-labels", pushed)
	}
	return nil
}
