package plan

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// walk follows an LSP through the tables, and returns its stack on each link.
func walk(t *testing.T, topology Topology, tables map[string]labelswitch.Table, lsp *intentLSP) string {
	t.Helper()
	graph := topology.Graph()
	hops, err := traceHops(nil, lsp, graph)
	if err != nil {
		t.Fatal(err)
	}
	stack, _ := mpls.ParseStack(lsp.GetLabels(), false)
	stacks := []string{stack.String()}
	for _, hop := range hops[1:] {
		near, _ := graph.Ends(hop)
		outputs := tables[hop.From][stack[0]].Outputs
		if len(outputs) != 1 || outputs[0].Port != near.Interface {
			t.Fatalf("%s sends label %s to %v, not to %s", hop.From, stack[0], outputs, near.Interface)
		}
		stack = slices.Concat(outputs[0].Labels, stack[1:])
		stacks = append(stacks, stack.String())
	}
	return strings.Join(stacks, " ")
}

func TestStacksAlongThePath(t *testing.T) {
	for labels, want := range map[string]string{
		"labels: 100": "100 800001 implicit-null",
		"labels: 100, egress-labels: explicit-null": "100 800001 0",
		"labels: 100, egress-labels: 17":            "100 800001 17",
		"labels: 100, egress-labels: 100":           "100 800001 100",
		"labels: 100/explicit-null":                 "100/0 800001/0 0",
		"labels: 100/17, egress-labels: 17":         "100/17 800001/17 17",
		"labels: 100/17/17, egress-labels: 0/17/17": "100/17/17 800001/17/17 0/17/17",
		"labels: 100/200":                           "100/200 200 implicit-null",
		"labels: 800001":                            "800001 800002 implicit-null",
	} {
		p, network := parse(t, chain("name: x, from: a, to: d, "+labels))
		tables, _ := NewSignaller(p.Topology).Tables(network)
		if got := walk(t, p.Topology, tables, network.Lsps["x"]); got != want {
			t.Errorf("%s: got %s, want %s", labels, got, want)
		}
	}
}

func TestLSPsMayMerge(t *testing.T) {
	p, network := parse(t, chain("name: x, from: a, to: d, labels: 100", "name: y, from: a, to: d, labels: 100"))
	tables, _ := NewSignaller(p.Topology).Tables(network)
	if x, y := walk(t, p.Topology, tables, network.Lsps["x"]), walk(t, p.Topology, tables, network.Lsps["y"]); x != y {
		t.Errorf("%s differs from %s", x, y)
	}
}

func TestLabelsOutlastOtherChanges(t *testing.T) {
	const old = "name: old, from: a, to: d, labels: 100"
	p, before := parse(t, chain(old))
	_, after := parse(t, chain("name: new, from: d, to: a, labels: 101", "name: broken, from: a, to: c", old))
	after.Lsps["broken"].Hops = []string{"elsewhere"}

	s := NewSignaller(p.Topology)
	tables, _ := s.Tables(before)
	want := walk(t, p.Topology, tables, before.Lsps["old"])
	tables, problems := s.Tables(after)
	if got := walk(t, p.Topology, tables, after.Lsps["old"]); got != want {
		t.Errorf("the labels went from %s to %s", want, got)
	}
	walk(t, p.Topology, tables, after.Lsps["new"])
	if len(problems) != 1 || !strings.Contains(fmt.Sprint(problems), "not wired") {
		t.Errorf("the problems are %v", problems)
	}
	tables, _ = s.Tables(new(Network))
	if len(tables["b"])+len(tables["c"]) > 0 {
		t.Errorf("deleted LSPs left %v", tables)
	}
}
