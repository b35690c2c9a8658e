package certwatch

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/pki"
)

var expiry = time.Date(2031, 3, 4, 8, 0, 0, 0, time.UTC)

func agent(node string, expires time.Time) item {
	return item{kind: Agent, holder: fmt.Sprintf("agent %q", node), node: node, silences: []string{node}, expires: expires, remedy: "upgrade it"}
}

func TestFaultOpensThirtyDaysAheadAndNamesHoldersAndDates(t *testing.T) {
	var r reporter
	items := []item{agent("pe2", expiry.Add(time.Hour)), agent("pe1", expiry), agent("pe3", expiry.Add(day))}
	if got := r.faults(items, false, expiry.Add(-pki.Notice-time.Second)); got != nil {
		t.Errorf("too early: %+v", got)
	}
	want := []selfcheck.Fault{{
		Cause:    `The certificate of agent "pe1" expires at 2031-03-04T08:00:00Z, that of agent "pe2" expires at 2031-03-04T09:00:00Z; upgrade it`,
		Suspects: []string{"pe1", "pe2"},
		Evidence: []string{`expires on 2031-03-04: agent "pe1", agent "pe2"; upgrade it`},
	}}
	if diff := cmp.Diff(want, r.faults(items, false, expiry.Add(-pki.Notice))); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}

func TestRoutersEnrolledOnOneDayAreOneSteadyFault(t *testing.T) {
	var items []item
	for i := range 500 {
		items = append(items, agent(fmt.Sprintf("pe%03d", i), expiry.Add(time.Duration(i)*time.Minute)))
	}
	var r reporter
	var causes []string
	for _, from := range []time.Time{expiry.Add(-pki.Notice), expiry} {
		for now := from.Add(time.Second); now.Before(from.Add(10 * time.Hour)); now = now.Add(5 * time.Minute) {
			faults := r.faults(items, false, now)
			if len(faults) != 1 || len(faults[0].Suspects) != 500 {
				t.Fatalf("at %s: %d faults", now, len(faults))
			}
			causes = append(causes, faults[0].Cause)
		}
	}
	// It opens, and then the three that it names expire.
	if causes = slices.Compact(causes); len(causes) != 3 || !strings.Contains(causes[0], "and 497 more by 2031-03-04") {
		t.Errorf("the causes were:\n%s", strings.Join(causes, "\n"))
	}
	if len(r.last.Silences) != 500 {
		t.Errorf("%d agents' silence is explained", len(r.last.Silences))
	}
}

func TestFaultIsUnknownUntilAllAreSeenAndRenewalsHaveHadTheirTime(t *testing.T) {
	now, renewing := expiry.Add(-day), agent("pe1", expiry)
	renewing.renewing = true
	for what, faults := range map[string][]selfcheck.Fault{
		"starting": new(reporter).faults([]item{agent("pe1", expiry)}, true, now),
		"renewing": new(reporter).faults([]item{renewing}, false, now),
	} {
		if len(faults) != 1 || !faults[0].Unknown {
			t.Errorf("%s: %+v", what, faults)
		}
	}
	// An expiry cannot wait, since the agent falls silent.
	if got := new(reporter).faults([]item{renewing}, true, expiry.Add(time.Second)); got[0].Unknown || !slices.Equal(got[0].Silences, []string{"pe1"}) {
		t.Errorf("expired: %+v", got)
	}
}

func TestFaultOutlastsTheMendingUntilTheAgentsAreBack(t *testing.T) {
	var r reporter
	now := expiry.Add(time.Hour)
	want := r.faults([]item{agent("pe1", expiry)}, false, now)
	mended := []item{agent("pe1", expiry.AddDate(5, 0, 0))}
	if diff := cmp.Diff(want, r.faults(mended, false, now.Add(time.Second))); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
	if got := r.faults(mended, false, now.Add(returnTime)); got != nil {
		t.Errorf("it stays: %+v", got)
	}
}
