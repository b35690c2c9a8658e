package cli

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const impairedNetwork = `{"network": {
  "links": [
    {"name": "clean", "state": {"status": "up"}},
    {"name": "p1-p2", "state": {"status": "up",
      "loss": {"forward": {"recent": 48210}, "return": {"recent": 0}},
      "delay": {"round-trip": 20437, "forward-change": 20012, "return-change": -40},
      "size": {"forward": {"expected": 1500, "largest": 1400}, "return": {"expected": 1500, "largest": 1500}}}}],
  "incidents": [{"id": "A1", "kind": "loss", "status": "open", "suspects": ["p1-p2"], "affected": ["east"],
    "impairments": [{"index": 1, "link": "p1-p2", "from": "p1", "to": "p2", "loss": 48210}]}]},
 "sessions": {"session": [
  {"node": "p2", "kind": "link", "name": "p1-p2", "state": "up", "lost-packets": "12"},
  {"node": "a", "kind": "link", "name": "once-cut", "state": "up", "lost-packets": "12", "loss": {"outage-packets": "12"}},
  {"node": "a", "kind": "link", "name": "lossy", "state": "up", "lost-packets": "12", "loss": {"outage-packets": "9"}},
  {"node": "a", "kind": "link", "name": "hole", "state": "up", "size": {"expected": 1500, "largest": 1400}}]}}`

func impaired(t *testing.T, path string) *yangtree.Node {
	t.Helper()
	root, err := schema.Network().ParseJSON(nil, []byte(impairedNetwork))
	if err != nil {
		t.Fatal(err)
	}
	return root.At(yangtree.MustPath(path))
}

func TestALinkShowsItsFiguresAndIsDegradedByItsIncident(t *testing.T) {
	blame := linkBlame{impaired: map[string]string{"p1-p2": "incident A1"}}
	row := blame.row(impaired(t, "/network/links[name=p1-p2]"), time.Now())
	if want := []string{"4.8%/0%", "20.4ms (+20ms/0)", "1400 of 1500/1500"}; row[4] != "degraded" || !slices.Equal(row[7:10], want) {
		t.Errorf("got %q", row)
	}
}

func TestAColumnOfFiguresIsThereOnlyIfARowHasOne(t *testing.T) {
	got := withoutEmptyFigures([][]string{{"NAME", "LOSS", "DELAY", "DETAIL"}, {"a", "", "", ""}, {"b", "", "1ms", ""}})
	if want := [][]string{{"NAME", "DELAY", "DETAIL"}, {"a", "", ""}, {"b", "1ms", ""}}; !slices.EqualFunc(got, want, slices.Equal) {
		t.Errorf("got %q", got)
	}
}

func TestSmallAndLargeSharesAreReadable(t *testing.T) {
	for ppm, want := range map[string]string{"": "", "0": "0%", "1": "0.0001%", "1049": "0.1%", "99999": "10%", "304000": "30%", "1000000": "100%"} {
		if got := percent(ppm); got != want {
			t.Errorf("%q is %q, want %q", ppm, got, want)
		}
	}
}

func TestLostPacketsIsANumberInJSON(t *testing.T) {
	r, err := recordOf(impaired(t, "/sessions/session[node=p2][kind=link][name=p1-p2]"), sessionAlways)
	if err != nil || r["lost-packets"] != json.Number("12") {
		t.Errorf("got %#v, %v", r["lost-packets"], err)
	}
}

func TestASessionThatIsUpSaysWhatItsFiguresShow(t *testing.T) {
	end := func(node, name string) *yangtree.Node {
		return impaired(t, "/sessions/session[node="+node+"][kind=link][name="+name+"]")
	}
	for want, e := range map[string]sessionEnd{
		"suffers from incident A1": {Node: end("p2", "p1-p2"), incidents: []*yangtree.Node{impaired(t, "/network/incidents[id=A1]")}},
		"lost packets in the last": {Node: end("p2", "p1-p2"), figures: impaired(t, "/network/links[name=p1-p2]/state")},
		"it has lost 3 packets":    {Node: end("a", "lossy")},
		"drops large packets":      {Node: end("a", "hole")},
		nothingAmiss:               {Node: end("a", "once-cut")},
	} {
		if why, _ := e.explain(); !strings.Contains(why, want) {
			t.Errorf("got %q, want %q", why, want)
		}
	}
}

func TestAnIncidentShowsItsFigureAndWhoSuffers(t *testing.T) {
	var page strings.Builder
	if err := incidentPage(impaired(t, "/network/incidents[id=A1]"), time.Now()).Write(&page); err != nil {
		t.Fatal(err)
	}
	text := strings.Join(strings.Fields(page.String()), " ")
	if !strings.Contains(text, "p1-p2 from p1 to p2 loses 4.8%") || !strings.Contains(text, "Affected east") {
		t.Errorf("got\n%s", page.String())
	}
}
