package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func treeAt(name string) yangtree.Path { return lspsPath[:1].Child("trees", "name", name) }

const (
	tailUp   = `{"status": "up"}`
	tailDown = `{"status": "down", "reported-by": "both", "detail": "both report it"}`
)

// serveChannels serves the state of some channels at some sites.
func serveChannels(t *testing.T, channels, sites int, stateOf func(channel, site int) string) {
	server := serve(t, schema.Network())
	for c := range channels {
		var tails []string
		for s := range sites {
			if state := stateOf(c, s); state != "" {
				tails = append(tails, fmt.Sprintf(`{"node": "s%02d", "state": %s}`, s, state))
			}
		}
		server.SetState(treeAt(fmt.Sprintf("ch%03d", c)), `{"tails": [`+strings.Join(tails, ",")+`]}`)
	}
}

func TestShowTailsIsAGridOfSitesByChannels(t *testing.T) {
	states := [][]string{
		{tailUp, tailDown, `{"status": "up", "receiver-group": "all", "mode": "silent"}`},
		{`{"status": "up", "loss": {"forward": {"recent": 50000}}}`, tailDown, ""},
	}
	serveChannels(t, 2, 3, func(channel, site int) string { return states[channel][site] })
	pathpulse(t, "show", "tails").prints(
		"3 of 5 tails up: 3 sites, 2 channels.",
		"",
		"SITE  UP   ch001  ch000",
		"s01   0/2  down   down",
		"s00   2/2  lossy  up",
		"s02   1/1  -      up",
		"",
		"STATUS  SITES  CHANNELS      LOSS  REPORTED-BY  DETAIL",
		"down    s01    ch000, ch001  -     both         both report it",
		"lossy   s00    ch001         5%    -")
	pathpulse(t, "show", "tails", "--list").mentions("ch000 s02 silent up", "ch001 s01 active down")
	pathpulse(t, "show", "tails", "--node", "s02").prints(
		"TREE   TAIL  MODE    STATUS  FOR  REPORTED-BY  DETAIL",
		"ch000  s02   silent  up      -    -")
	pathpulse(t, "show", "tails", "ch000", "--node", "s00", "-o", "json").printsJSON(`[{"tree": "ch000", "node": "s00", "mode": "active", "state": {"status": "up"}}]`)
}

func TestTheGridShowsABrokenWayBack(t *testing.T) {
	serveChannels(t, 1, 1, func(_, _ int) string { return `{"status": "up", "way-back": "broken"}` })
	pathpulse(t, "show", "tails").mentions("s00 1/1 one-way")
}

func TestTheGridFoldsChannelsThatFareAlike(t *testing.T) {
	serveChannels(t, 200, 25, func(channel, site int) string {
		if site == 20 || channel == 150 && site < 2 {
			return tailDown
		}
		return tailUp
	})
	pathpulse(t, "show", "tails").mentions("4798 of 5000 tails up: 25 sites, 200 channels.",
		"SITE UP ch150 ch000 +198 s20 0/200 down down s00 199/200 down up s01 199/200 down up s02 200/200 up up",
		"down s00, s01 ch150 both", "down s20 ch000, ch001, ch002, ch003 and 196 more both")
}

func TestTheGridFoldsSitesThatFareAlike(t *testing.T) {
	serveChannels(t, 1, 5000, func(_, site int) string {
		if site >= 4700 {
			return tailDown
		}
		return tailUp
	})
	pathpulse(t, "show", "tails").mentions("SITE UP ch000 s4700 +299 0/300 down s00 +4699 4700/4700 up STATUS")
}

func TestTheGridStaysSmallWhenNothingFaresAlike(t *testing.T) {
	serveChannels(t, 60, 60, func(channel, site int) string {
		if channel == site {
			return tailDown
		}
		return tailUp
	})
	out := pathpulse(t, "show", "tails")
	out.mentions("ch004 ch005 +54", "s39 +20 1239/1260 up up up up up down 21/1155", "And 40 more; --list shows every tail.")
	if lines := strings.Count(out.stdout, "\n"); lines > mostRows+mostNotes+7 {
		t.Errorf("it has %d lines", lines)
	}
}

func TestShowTreesMarksWhatTheControllerSuspects(t *testing.T) {
	server := serve(t, schema.Network())
	server.SetState(incidentAt("A1"), `{"status": "open", "cause": "Link h-p or p-a is dropping traffic, or router p is"}`)
	server.SetState(incidentAt("A2"), `{"status": "open", "cause": "Of another tree"}`)
	server.SetState(treeAt("tv"), `{"head": "h", "tails": [{"node": "a", "state": `+tailDown+`}, {"node": "b", "state": `+tailDown+`}, {"node": "c", "state": `+tailUp+`}],
		"state": {"tails-up": 1, "incidents": ["A1"], "suspect-nodes": ["p"], "branches": [{"link": "h-p", "from": "h", "to": "p", "status": "suspect"},
			{"link": "p-a", "from": "p", "to": "a", "status": "suspect"}, {"link": "p-b", "from": "p", "to": "b", "status": "cut-off"}]}}`)
	pathpulse(t, "show", "trees", "--link", "p-b").prints(
		"Tree tv: 1 of 3 tails up",
		"h (head)",
		"└─? p  <- suspect: link h-p, router p",
		"    ├─? a  down  <- suspect: link p-a",
		"    └── b  down",
		"··· c  up (way not known)",
		"Incident A1: Link h-p or p-a is dropping traffic, or router p is.")
}

func TestAnIncidentsTailsAreShownBySite(t *testing.T) {
	server := serve(t, schema.Network())
	const trees = `[{"name": "news", "tails": ["w1", "w2"]}, {"name": "tv", "tails": ["e1", "w1", "w2"]}]`
	server.SetState(incidentAt("A1"), `{"status": "open", "trees": `+trees+`}`)
	pathpulse(t, "show", "incidents").mentions("tv at e1, 2 channels at w1, 2 channels at w2")
	pathpulse(t, "show", "incident", "A1").mentions("Tails of tv e1 Tails of 2 trees w1, w2 Those trees news, tv")
	pathpulse(t, "show", "incidents", "-o", "json").printsJSON(`[{"id": "A1", "status": "open", "trees": ` + trees + `,
		"suspects": [], "lsps": [], "pseudowires": [], "silenced-by": [], "rerouted": [], "unprotected": []}]`)
}

func TestAWaitIsForTheTailsOfReceiverGroups(t *testing.T) {
	doc, err := schema.Network().ParseFile("tv.yaml", []byte(`network:
  receiver-groups: [{name: west, tails: [{node: w1}, {node: h}]}, {name: east, tails: [{node: e1}]}]
  trees: [{name: tv, head: h, receivers: [west]}, {name: radio, head: h, receivers: [east]}]
  nodes: [{name: h, agent: "h:1"}, {name: w1, agent: "w1:1"}, {name: e1, agent: "e1:1"}]`))
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{"/network/receiver-groups[name=west]/tails[node=w1]", "/network/nodes[name=w1]/addresses"} {
		var awaited []string
		for _, l := range networkGoal([]commits.Change{{Path: path}}, doc.Root, doc.Root).judge(nil).NotReady {
			awaited = append(awaited, l.Kind+" "+l.Name)
		}
		if got := strings.Join(awaited, ", "); got != "node h, node w1, tail tv at w1" {
			t.Errorf("a change of %s waits for %s", path, got)
		}
	}
}

func TestTheGridDoesNotShowWhatIsNotKnownAsLost(t *testing.T) {
	serveChannels(t, 2, 3, func(channel, site int) string {
		if site > channel {
			return `{"status": "unreported"}`
		}
		return tailUp
	})
	pathpulse(t, "show", "tails").mentions("3 of 6 tails up, 3 not known: 3 sites", "s02 ? unreported", "s01 1/1, 1 ? unreported up", "s00 2/2 up")
}

func TestASitesLossIsOneRowOfTheGrid(t *testing.T) {
	serveChannels(t, 3, 1, func(channel, _ int) string {
		return fmt.Sprintf(`{"status": "up", "loss": {"forward": {"recent": %d}}}`, []int{20000, 100000, 7500}[channel])
	})
	pathpulse(t, "show", "tails").mentions("lossy s00 ch000, ch001, ch002 0.75% to 10%")
}

func TestShowTreesMarksABrokenWayBack(t *testing.T) {
	serveChannels(t, 1, 1, func(_, _ int) string { return `{"status": "up", "way-back": "broken"}` })
	pathpulse(t, "show", "trees").mentions("s00 up, one-way")
}
