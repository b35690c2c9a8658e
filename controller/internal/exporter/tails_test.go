package exporter

import (
	"fmt"
	"strings"
	"testing"
)

func TestTailsAreCountedByTreeAndBySite(t *testing.T) {
	scrape(t, troubled, false).Has(t,
		`pathpulse_controller_tails_by_tree{state="up",tree="tv"} 1`,
		`pathpulse_controller_tails_by_tree{state="down",tree="tv"} 1`,
		`pathpulse_controller_tails_by_tree{state="down",tree="radio"} 0`,
		`pathpulse_controller_tails_by_site{site="pe2",state="up"} 2`,
		`pathpulse_controller_tails_by_site{site="pe3",state="down"} 1`,
		`pathpulse_controller_tails_by_site{site="",state="down"} 0`)
}

func TestOnlyTheWorstSitesHaveSeriesOfTheirOwn(t *testing.T) {
	tails := []string{`{"node": "z1", "state": {"status": "down"}}`, `{"node": "z2", "state": {"status": "stale"}}`}
	for i := range 998 {
		tails = append(tails, fmt.Sprintf(`{"node": "s%d", "state": {"status": "up"}}`, i))
	}
	large := scrape(t, `{"network": {"trees": [{"name": "tv", "tails": [`+strings.Join(tails, ",")+`]}]}}`, false)
	large.Has(t,
		`pathpulse_controller_tails_by_site{site="z1",state="down"} 1`,
		`pathpulse_controller_tails_by_site{site="z2",state="other"} 1`,
		`pathpulse_controller_tails_by_site{site="",state="up"} 750`,
		`pathpulse_controller_tails_by_tree{state="up",tree="tv"} 998`)
	if added := len(large.Series()) - len(scrape(t, `{}`, false).Series()); added != 3*(mostNamed+1) {
		t.Errorf("one tree with 1,000 sites adds %d series", added)
	}
}
