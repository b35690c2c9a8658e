package monitor_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestChannelsThatFailTogetherShareATrace(t *testing.T) {
	const channels = 200
	for name, links := range map[string]string{"written": "links: [h-a, a-near, a-b, b-c, c-far],", "traced": ""} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			intent := must(must(readTopology("chain-tree")).Put(yangtree.MustPath("/network/trees"), nil))
			for i := range channels {
				fields := fmt.Sprintf("head: h, fec: {mldp: {lsp-id: %d}}, labels: %[1]d, %s tails: [{node: near}, {node: far}]", 1000+i, links)
				intent = must(withEntry(intent, "trees", fmt.Sprint("ch", i), fields))
			}
			s := must(newSimulation(t, intent, nil))
			s.wait(15 * sec)
			if want := map[string]int{"traced": channels}[name]; len(s.traces) != want {
				t.Fatalf("%d traces before any fault, want %d", len(s.traces), want)
			}

			s.traces = nil
			s.cut("b-c")
			s.wait(10 * sec)
			if in := s.stored(); len(in) != 1 || !slices.Equal(in[0].Suspects, []string{"b-c"}) || len(in[0].Paths) != channels || len(in[0].Traces) == 0 {
				s.fail("the incidents are %v", s.open())
			}
			s.heal("b-c")
			s.wait(10 * sec)
			s.expectOver(1)
			if len(s.traces) > 4 {
				t.Errorf("a cut and its repair took %d traces", len(s.traces))
			}
		})
	}
}
