package web

import (
	"encoding/json"
	"net/http"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/network/trend"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestFiguresAreThoseOfThePathThatIsAskedFor(t *testing.T) {
	roundTrips := map[network.PathID]uint32{
		network.LinkID("a b/c"): 1, network.LSPID("east"): 2, network.LSPID("east@7"): 3,
		network.PseudowireID("blue"): 4, network.TailID("tv", "pe2"): 5,
	}
	s := start(t, Config{Trend: func(id network.PathID) []trend.Point {
		return []trend.Point{{Time: time.Now(), RoundTrip: new(roundTrips[id])}}
	}})
	s.SetState(yangtree.MustPath("/network"), `{
		"links": [{"name": "a b/c", "state": {"delay": {"round-trip": 1}}}],
		"lsps": [{"name": "east", "state": {"delay": {"round-trip": 2}}, "paths": [{"name": "east@7", "delay": {"round-trip": 3}}]}],
		"pseudowires": [{"name": "blue", "state": {"delay": {"round-trip": 4}}}],
		"trees": [{"name": "tv", "tails": [{"node": "pe2", "state": {"delay": {"round-trip": 5}}}]}]
	}`)
	type delay struct {
		RoundTrip uint32 `json:"round-trip"`
	}
	type figures struct {
		Delay delay
		Trend []delay
	}
	for query, want := range map[string]uint32{
		"table=links&name=a+b%2Fc":           1,
		"table=lsps&name=east":               2,
		"table=lsps&name=east&member=east@7": 3,
		"table=pseudowires&name=blue":        4,
		"table=trees&name=tv&member=pe2":     5,
		"table=links&name=gone":              0,
	} {
		var got figures
		check(t, json.Unmarshal([]byte(s.get("figures?"+query).is(http.StatusOK).text()), &got))
		if diff := cmp.Diff(figures{delay{want}, []delay{{want}}}, got); diff != "" {
			t.Errorf("%s (-want +got):\n%s", query, diff)
		}
	}
}

func TestFiguresComeWithNothingElse(t *testing.T) {
	s := start(t, Config{})
	s.SetState(yangtree.MustPath("/network/pseudowires[name=blue]"), `{"state": {"status": "up", "loss": {"forward": {"recent": 7}}}}`)
	if got, want := s.get("figures?table=pseudowires&name=blue").text(), `{"loss":{"forward":{"recent":7}},"step":30000}`+"\n"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	s.get("figures?table=key-chains&name=backbone").is(http.StatusBadRequest)
	s.get("figures?table=links").is(http.StatusBadRequest)
	s.get("figures?table=pseudowires&name=blue", func(r *http.Request) { r.Header.Set("Sec-Fetch-Site", "cross-site") }).is(http.StatusForbidden)
}
