//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func planTopology(t *testing.T, name string) *plan.Plan {
	t.Helper()
	p, err := plan.LoadGraph(filepath.Join(rig.Shared(t), "topologies", name+".json"))
	rig.Check(t, err)
	return p
}

func TestPublishedTopologiesArePlanned(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	// The routers, links, LSPs and tails of each.
	for name, want := range map[string][]int{"AttMpls": {25, 56, 72, 8}, "geant": {22, 36, 56, 7}, "germany50": {50, 88, 272, 16}} {
		p := planTopology(t, name)
		tree := p.Intent.Child("trees").Entry("multicast")
		equal(t, name, []int{len(p.Topology.Nodes), len(p.Topology.Links), p.Intent.Child("lsps").Len(), tree.Child("tails").Len()}, want)

		n := rig.NewNode(t, name)
		startForeignSite(t, n)
		_, err := n.Run(n.Command(rig.Binary(t), "apply", n.WriteFile("network.yaml", string(p.Text)), "--server", foreignControllerAddr, "--insecure"))
		rig.Check(t, err)
	}
}

// It is not parallel, since it is fifty agents with timers of their own.
func TestGermany50ComesUpAndACutIsOneIncident(t *testing.T) {
	rig.Once(t)
	p, n := planTopology(t, "germany50"), rig.NewNode(t, "host")
	run := func(into any, args ...string) error {
		out, err := n.Run(n.Command(rig.Binary(t), args...))
		if err != nil || into == nil {
			return err
		}
		return json.Unmarshal([]byte(out), into)
	}
	lab := n.Start(n.Command(rig.Binary(t), "lab", "up", "--graph", p.Name))
	t.Cleanup(func() { lab.Stop() })

	tree := p.Intent.Child("trees").Entry("multicast")
	allUp := func() error {
		var sessions []rig.Session
		if err := run(&sessions, "show", "sessions", "-o", "json"); err != nil {
			return err
		}
		ends, least := len(sessions), 2*p.Intent.Child("lsps").Len()+1+tree.Child("tails").Len()
		if sessions = slices.DeleteFunc(sessions, func(s rig.Session) bool { return s.State == "up" }); ends < least || len(sessions) > 0 {
			return fmt.Errorf("%d of %d session ends are not up, such as %+v", len(sessions), ends, sessions[:min(len(sessions), 3)])
		}
		return nil
	}
	type incident struct {
		ID, Summary string
		Suspects    []string
	}
	var open []incident
	awaitIncidents := func(holds func() bool) {
		t.Helper()
		lab.Await(func() error {
			open = nil
			err := run(&open, "show", "incidents", "-o", "json")
			if err == nil && !holds() {
				err = fmt.Errorf("the open incidents are %+v", open)
			}
			return err
		})
	}
	none := func() bool { return len(open) == 0 }
	lab.Await(func() error { return run(nil, "show", "sessions") })
	lab.Await(allUp)
	awaitIncidents(none)

	// Each link of the tree carries LSPs too.
	link := tree.Child("links").Values()[0]
	rig.Check(t, run(nil, "lab", "cut", link))
	lab.Await(func() error {
		var sessions []rig.Session
		err := run(&sessions, "show", "sessions", "-o", "json")
		for _, s := range sessions {
			if s.State == "up" && slices.Contains(p.Intent.Child("lsps").Entry(s.Name).Child("hops").Values(), link) {
				return fmt.Errorf("%s is still up across the cut", s.Name)
			}
		}
		return err
	})
	awaitIncidents(func() bool {
		return len(open) == 1 && slices.Contains(open[0].Suspects, link) && strings.Contains(open[0].Summary, "lost channel")
	})
	t.Logf("after the cut of %s: %+v", link, open)

	rig.Check(t, run(nil, "lab", "heal"))
	lab.Await(allUp)
	awaitIncidents(none)
}
