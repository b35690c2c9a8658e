package plan

import (
	"maps"
	"reflect"
	"slices"

	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// firstTransitLabel starts the range of the labels between transit routers.
const firstTransitLabel mpls.Label = 800001

// Signaller does for a lab what LDP and RSVP do for a network: it gives the
// routers their label tables. An LSP keeps its labels when others change.
type Signaller struct {
	graph    *network.Topology
	assigned map[onward]mpls.Label
	next     mpls.Label
}

// onward is what a router does with a label. LSPs that do the same share the
// label, and so merge as LDP's do.
type onward struct{ node, port, labels string }

// NewSignaller returns a signaller that has handed out no label yet.
func NewSignaller(t Topology) *Signaller {
	return &Signaller{graph: t.Graph(), next: firstTransitLabel}
}

// Tables returns each node's table for the LSPs and trees of an intent, and an error
// for each that it had to leave out.
func (s *Signaller) Tables(intent *Network) (map[string]labelswitch.Table, []error) {
	r := round{
		Signaller: s,
		previous:  s.assigned,
		named:     namedLabels(intent),
		tables:    map[string]labelswitch.Table{},
		owners:    map[nodeLabel]string{},
	}
	r.held = map[mpls.Label]bool{}
	for _, label := range r.previous {
		r.held[label] = true
	}
	s.assigned = map[onward]mpls.Label{}
	for _, node := range s.graph.Nodes() {
		r.tables[node] = labelswitch.Table{}
	}
	problems := r.installSegments(segmentsOf(intent))
	for _, name := range slices.Sorted(maps.Keys(intent.Lsps)) {
		if err := r.installLSP(intent.Lsps[name]); err != nil {
			problems = append(problems, err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(intent.Trees)) {
		if err := r.installTree(withReceivers(intent, intent.Trees[name])); err != nil {
			problems = append(problems, err)
		}
	}
	return r.tables, append(problems, r.installPseudowires(intent)...)
}

// port returns the interface by which a hop leaves its router.
func (s *Signaller) port(hop network.Hop) string {
	near, _ := s.graph.Ends(hop)
	return near.Interface
}

type nodeLabel struct {
	node  string
	label mpls.Label
}

type entry struct {
	nodeLabel
	rule labelswitch.Rule
}

// round is one call of Tables.
type round struct {
	*Signaller
	previous    map[onward]mpls.Label
	named, held map[mpls.Label]bool // by the intent, and by the last round
	tables      map[string]labelswitch.Table
	owners      map[nodeLabel]string
}

func (r *round) installLSP(lsp *intentLSP) error {
	switch {
	case lsp.GetMplsInUdp() && lsp.NextHop != nil:
		return yangtree.Errorf(entryPath("lsps", lsp.GetName()).Child("next-hop"), "in a lab, a tunnel must end at the egress; leave this out")
	case lsp.GetMplsInUdp():
		return nil // IP routing carries it.
	case lsp.Multipath != nil:
		return r.installMultipath(lsp)
	}
	path, err := traceLSP(lsp, r.graph)
	if err != nil {
		return err
	}
	return r.install(lsp.GetName(), path)
}

// install signals one LSP from its egress backwards, whole or not at all.
func (r *round) install(name string, p lspPath) error {
	var entries []entry
	if len(p.arriving) > 0 && !p.arriving[0].IsExplicitNull() {
		egress := p.hops[len(p.hops)-1].To
		entries = append(entries, entry{nodeLabel{egress, p.arriving[0]}, labelswitch.Rule{Local: true}})
	}
	out := p.last
	for i := len(p.hops) - 1; i > 0; i-- {
		node, port := p.hops[i].From, r.port(p.hops[i])
		rule := labelswitch.Rule{Outputs: []labelswitch.Output{{Port: port, Labels: out}}}
		var in mpls.Label
		if i <= len(p.transport) {
			in, out = p.transport[i-1], nil
		} else {
			in = r.transitLabel(onward{node, port, out.String()})
			out = mpls.Stack{in}
		}
		entries = append(entries, entry{nodeLabel{node, in}, rule})
	}
	return r.commit(name, p.at, entries)
}

// commit adds all of the entries to the tables, or none.
func (r *round) commit(name string, at yangtree.Path, entries []entry) error {
	for _, e := range entries {
		if rule, ok := r.tables[e.node][e.label]; ok && !reflect.DeepEqual(rule, e.rule) {
			return yangtree.Errorf(at.Child("labels"), "at %q, label %s already takes %q another way; use another label",
				e.node, e.label, r.owners[e.nodeLabel])
		}
	}
	for _, e := range entries {
		r.tables[e.node][e.label], r.owners[e.nodeLabel] = e.rule, name
	}
	return nil
}

func (r *round) transitLabel(o onward) mpls.Label {
	if label, ok := r.assigned[o]; ok {
		return label
	}
	label, ok := r.previous[o]
	for !ok || r.named[label] {
		label, ok = r.next, !r.held[r.next]
		if r.next++; r.next > mpls.MaxLabel {
			r.next = firstTransitLabel
		}
	}
	r.assigned[o] = label
	return label
}
