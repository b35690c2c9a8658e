package incident

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/network"
)

func TestALossIncidentRaisesAnAlarmAndIsPosted(t *testing.T) {
	_, open := recorders(t)
	posted := make(chan bus.Incident, 16)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		var in bus.Incident
		if err := json.NewDecoder(request.Body).Decode(&in); err != nil {
			t.Error(err)
		}
		posted <- in
	}))
	defer server.Close()
	r := open()
	r.sender.Configure(map[string]webhook.Target{"noc": {URL: server.URL}})
	term, end := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { r.Run(term) })
	defer running.Wait()
	defer end()

	hop := correlate.BrokenHop{Hop: network.Hop{Link: "p1-p2", From: "p1", To: "p2"}}
	in := correlate.Incident{
		ID: "A1", Kind: correlate.LossFault, Opened: time.Now(), Rating: alarm.Major, Suspects: []string{hop.Link},
		Summary:     "Link p1-p2 loses 25% from p1 to p2.",
		Impairments: []correlate.Impairment{{Hops: []correlate.BrokenHop{hop}, Likeliest: 1, Figure: 0.25}},
	}
	want := []bus.Impairment{{Link: "p1-p2", From: "p1", To: "p2", Loss: 250_000}}
	for _, step := range []struct{ status, cleared string }{{"open", "false"}, {"closed", "true"}} {
		r.Record(in)
		select {
		case got := <-posted:
			if got.Kind != "loss" || got.Status != step.status || got.Severity != "major" || !slices.Equal(got.Impairments, want) {
				t.Errorf("when it is %s, the webhook gets %+v", step.status, got)
			}
		case <-time.After(time.Minute):
			t.Fatalf("the webhook is not told that it is %s", step.status)
		}
		alarms := r.config.Alarms.State().Child("alarms").Child("alarm-list").Child("alarm")
		if alarms.Len() != 1 {
			t.Fatalf("there are %d alarms", alarms.Len())
		}
		for a := range alarms.Entries() {
			says := strings.Contains(a.Child("alarm-text").Value(), in.Summary)
			if !says || a.Child("is-cleared").Value() != step.cleared || a.Child("perceived-severity").Value() != "major" {
				t.Errorf("when it is %s, the alarm is %s", step.status, a.JSON(false))
			}
		}
		in.Closed = time.Now()
	}
}
