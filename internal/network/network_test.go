package network

import (
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

// triangle has the links ab, bc and ca, and a link cd that hangs off them.
func triangle() *Topology {
	t := NewTopology()
	for _, name := range []string{"cd", "ca", "bc", "ab"} {
		t.SetLink(Link{Name: name, A: End{Node: name[:1]}, Z: End{Node: name[1:]}})
	}
	return t
}

func TestAWalkFollowsLinksThatJoinUp(t *testing.T) {
	hops, err := Walk(triangle(), "a", []string{"ca", "cd"})
	if want := []Hop{{"ca", "a", "c"}, {"cd", "c", "d"}}; err != nil || !slices.Equal(hops, want) {
		t.Errorf("got %v, %v", hops, err)
	}
	for links, want := range map[string]string{"ab xy": "not defined", "ab cd": `the path is at "b"`, "ab bc ca": "makes a loop"} {
		if _, err := Walk(triangle(), "a", strings.Fields(links)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", links, err, want)
		}
	}
}

func TestBranchesLeadAwayFromTheHead(t *testing.T) {
	tree, err := Branch(triangle(), "d", []string{"ca", "bc", "cd"})
	if want := []Hop{{"cd", "d", "c"}, {"bc", "c", "b"}}; err != nil || !slices.Equal(tree.To["b"], want) || tree.Hops[0] != want[0] {
		t.Errorf("got %v, %v", tree, err)
	}
	if tree, err = Branch(triangle(), "a", []string{"ab", "bc", "ca"}); err == nil || len(tree.Hops) != 2 {
		t.Errorf("a loop gives %v, %v", tree, err)
	}
}

func TestATopologyFollowsChanges(t *testing.T) {
	topology := triangle()
	topology.SetLink(Link{Name: "bc", A: End{Node: "b"}, Z: End{Node: "d"}})
	if got := LinkNames(topology.Leaving("c")); !slices.Equal(got, []string{"ca", "cd"}) {
		t.Errorf("c is left by %v", got)
	}
	addr := netip.MustParseAddr("192.0.2.1")
	topology.SetNode("a", []netip.Addr{addr})
	topology.SetNode("b", []netip.Addr{addr})
	topology.SetNode("a", nil)
	if got := topology.NodeAt(addr); got != "b" {
		t.Errorf("an address that moved is at %q", got)
	}
}

func TestPathIDsKeepTheirStoredFormAndOrder(t *testing.T) {
	const stored = `["east@2","pseudowire\u001fw","tree\u001ftv\u001fpe2","west"]`
	ids := []PathID{LSPID("west"), TailID("tv", "pe2"), PseudowireID("w"), LSPID(MemberName("east", "2"))}
	slices.SortFunc(ids, PathID.Compare)
	if text, err := json.Marshal(ids); err != nil || string(text) != stored {
		t.Errorf("got %s, %v", text, err)
	}
	var read []PathID
	if err := json.Unmarshal([]byte(stored), &read); err != nil || !slices.Equal(read, ids) {
		t.Errorf("got %v, %v", read, err)
	}
}

func TestAMemberMayBelongToAnLSPWithTheMarkInItsName(t *testing.T) {
	var got []string
	for lsp, selector := range MemberOf(MemberName("a@b", "2")) {
		got = append(got, lsp, selector)
	}
	if !slices.Equal(got, []string{"a@b", "2", "a", "b@2"}) {
		t.Errorf("got %q", got)
	}
}

func TestEachSourceKeepsItsOwnRoute(t *testing.T) {
	start := time.Unix(1e9, 0)
	later := start.Add(time.Minute)
	hops := []Hop{{"ab", "a", "b"}, {"bc", "b", "c"}}
	var routes Routes
	routes.Set(Route{Source: FromKernel, Hops: hops[:1], Partial: true, Since: start})
	routes.Set(Route{Source: FromTraceroute, Hops: hops, Since: start})
	routes.Set(Route{Source: FromTraceroute, Hops: hops, Since: later})
	if best := routes.Best(); best.Source != FromTraceroute || !best.Since.Equal(start) {
		t.Errorf("the best is %+v", best)
	}
	routes.Expire(FromTraceroute, later)
	if routes.Best().Hops != nil || len(routes.From(FromKernel).Hops) != 1 || !routes[0].ValidAt(start) || routes[0].ValidAt(later) {
		t.Errorf("after the trace expired there are %+v", routes)
	}
}
