//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// treeSessions is two heads, their twelve tails, and both ends of one LSP.
const treeSessions = 16

type tail struct {
	Tree, Node, Mode string
	State            struct {
		Status, Detail string
		ReportedBy     string `json:"reported-by"`
		Answers        string
		WayBack        string `json:"way-back"`
	}
}

// awaitTails waits until just the given tails, as "tree/node", are down, each with
// its witness.
func (u *user) awaitTails(want map[string]string) (down []tail) {
	u.Helper()
	u.eventually(func() error {
		down = slices.DeleteFunc(decode[[]tail](u, "show", "tails"), func(t tail) bool { return t.State.Status == "up" })
		got := map[string]string{}
		for _, t := range down {
			got[t.Tree+"/"+t.Node] = t.State.ReportedBy
		}
		if !maps.Equal(got, want) {
			return fmt.Errorf("the tails that are not up are %+v, want %v", down, want)
		}
		return nil
	})
	return down
}

// mend heals every link, and checks how many incidents there have been.
func (u *user) mend(incidents int) {
	u.Helper()
	u.run("lab", "heal")
	u.awaitHealthy(treeSessions)
	u.checkIncidentCount(incidents)
	u.eventually(func() error {
		for _, s := range u.sessions("--server", u.node("head").GNMI) {
			if s.Kind == "multipoint-client" && s.State != "up" {
				return fmt.Errorf("the head still has a record of a failure: %+v", s)
			}
		}
		return nil
	})
}

func TestTreeLeavesAndTheWayBack(t *testing.T) {
	u := newUser(t)
	u.up("tree")
	u.awaitHealthy(treeSessions)

	// An active tail, and one that notifies without IP.
	u.run("lab", "cut", "west-w1", "--from", "west")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"west-w1"}})
	u.awaitTails(map[string]string{"tv/w1": "both", "radio/w1": "both"})
	u.mend(1)
	u.run("lab", "cut", "core-c1", "--from", "core")
	u.awaitTails(map[string]string{"tv/c1": "both", "radio/c1": "both"})
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"core-c1"}, ReturnLost: []string{"c1-head"}})
	u.mend(2)

	// A silent one.
	u.run("lab", "cut", "east-e3", "--from", "east")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"east-e3"}})
	u.mentions(u.awaitTails(map[string]string{"tv/e3": "tail"})[0].State.Detail, "silent")
	u.mend(3)

	// A tree does not need the way back, until it fails.
	before := u.sessions()
	u.run("lab", "cut", "east-e2", "--from", "e2")
	u.checkUntouched(before)
	u.run("lab", "cut", "east-e2")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"east-e2"}})
	u.mentions(u.awaitTails(map[string]string{"tv/e2": "tail"})[0].State.Detail, "the way back is broken too")
	u.mend(4)
}

func TestTreeBranchesAndRoot(t *testing.T) {
	u := newUser(t)
	u.up("tree")

	u.run("lab", "cut", "core-west", "--from", "core")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"core-west"}})
	u.awaitTails(map[string]string{"tv/w1": "both", "tv/w2": "both", "tv/w3": "tail", "radio/w1": "both", "radio/w2": "tail"})
	u.mentions(u.run("show", "trees"), `Tree tv: 5 of 8 tails up
head (head)
└── core
    ├── c1  up
    ├── east  up
    │   ├── e1  up
    │   ├── e2  up
    │   └── e3  up
    └─X west  <- BROKEN: link core-west
        ├── w1  down
        ├── w2  down
        └── w3  down
`)

	u.run("lab", "cut", "east-e2")
	u.eventually(func() error {
		if open := u.incidents(); len(open) != 2 || !slices.Equal(open[1].Suspects, []string{"east-e2"}) {
			return fmt.Errorf("the open incidents are %+v", open)
		}
		return nil
	})
	u.mend(2)

	u.run("lab", "cut", "head-core", "--from", "head")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"head-core"}, ReturnLost: []string{"c1-head"}})
	u.mentions(u.run("show", "incidents"), "Link head-core is dropping traffic from head to core")
	u.mend(3)
}

func TestTreeChanges(t *testing.T) {
	u := newUser(t)
	u.up("tree")
	whole := u.intent()
	others := slices.DeleteFunc(u.sessions(), func(s session) bool { return s.Node == "e2" })
	const e2 = "        - node: e2\n"
	u.mentions(whole, e2)

	u.run("apply", u.write("fewer.yaml", strings.Replace(whole, e2, "", 1)))
	u.awaitHealthy(treeSessions - 1)
	u.run("apply", u.write("whole.yaml", whole))
	u.awaitHealthy(treeSessions)
	u.checkUntouched(others)

	unreachable := strings.Replace(whole, " east-e2,", "", 1)
	u.mentions(u.refused("apply", u.write("bad.yaml", unreachable)), `receiver-group "sites": tail "e2"`, "tree tv", "do not lead to it", "bad.yaml:")
	u.checkIncidentCount(0)

	// On the kernel path the tails lose their head only when the lease ends.
	u.run("lab", "stop", "head")
	u.eventually(func() error {
		if open := u.incidents(); len(open) != 1 || open[0].Kind != "node" || !sameNames(open[0].Suspects, []string{"head"}) {
			return fmt.Errorf("want one incident, about the dark head: %+v", open)
		}
		return nil
	})
	u.run("lab", "start", "head")
	u.awaitHealthy(treeSessions)
	u.checkIncidentCount(1)
}
