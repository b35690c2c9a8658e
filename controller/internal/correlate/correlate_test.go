package correlate

import (
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Whole outages are tested as scripts, in the monitor package.

func TestEndsAreJoined(t *testing.T) {
	down := func(reason bus.Reason) *bus.Session { return &bus.Session{State: bus.Down, Reason: reason} }
	var (
		up       = &bus.Session{State: bus.Up}
		stale    = &bus.Session{State: bus.Stale}
		told     = &bus.Session{State: bus.Down, Reason: bus.PeerDown, RemoteDiagnostic: "control-expiry"}
		refused  = &bus.Session{State: bus.Up, Verification: bus.Verification{Result: bus.Mismatch}}
		forsaken = &bus.Session{State: bus.Down, Reason: bus.PeerAdminDown, Verification: bus.Verification{Result: bus.NoReply}}
	)
	for name, c := range map[string]struct {
		ends      Ends
		status    Status
		direction Direction
		confirmed bool
	}{
		"the LSP is cut":                  {Ends{told, down(bus.Timeout)}, Down, Forward, true},
		"both ways are cut":               {Ends{down(bus.Timeout), down(bus.Timeout)}, Down, Forward, true},
		"the way back is cut":             {Ends{down(bus.Timeout), down(bus.NoAnswer)}, Down, Return, true},
		"the egress has yet to report":    {Ends{down(bus.Timeout), up}, Down, Unknown, false},
		"the egress is not ours":          {Ends{down(bus.Timeout), nil}, Down, Unknown, true},
		"an egress of others times out":   {Ends{told, nil}, Down, Forward, true},
		"the first hop has no carrier":    {Ends{down(bus.CannotSend), up}, Down, Forward, true},
		"the ingress's agent is silent":   {Ends{stale, down(bus.Timeout)}, Stale, Forward, false},
		"the egress was stopped":          {Ends{down(bus.PeerAdminDown), stale}, AdminDown, "", false},
		"it is back, and out of reach":    {Ends{forsaken, down(bus.Absent)}, BootstrapFailed, "", false},
		"BFD is up on the wrong LSP":      {Ends{refused, up}, Misforwarding, "", false},
		"the session is being made again": {Ends{down(bus.Starting), down(bus.Absent)}, Starting, "", false},
	} {
		now := time.Unix(1e9, 0)
		var o Observation
		o.Join(Ends{up, up}, Unknown, now)
		o.Join(c.ends, c.ends.Direction(), now.Add(time.Second))
		if f := o.Failure; o.Status != c.status || f.Direction != c.direction || f.Confirmed.IsZero() == c.confirmed {
			t.Errorf("%s: %s, %+v", name, o.Status, f)
		}
	}
}

func TestLinkThatLaterChoicesMakeNeedlessIsNoCause(t *testing.T) {
	byLink := map[string][]*failedPath{}
	for _, links := range [][]string{{"a"}, {"a", "hub"}, {"a", "hub"}, {"b", "hub"}, {"b", "hub"}, {"b"}} {
		c := &failedPath{}
		for _, link := range links {
			c.candidates, byLink[link] = append(c.candidates, network.Hop{Link: link}), append(byLink[link], c)
		}
	}
	if got := prune(cover(byLink), byLink); !slices.Equal(got, []string{"a", "b"}) {
		t.Errorf("got %v", got)
	}
}

func TestHistoryOfAFlappingPathIsBounded(t *testing.T) {
	var o Observation
	start := time.Unix(1e9, 0)
	for i := range 100 {
		s := bus.Session{State: bus.Up}
		if i%2 == 1 {
			s = bus.Session{State: bus.Down, Reason: bus.Timeout}
		}
		o.Join(Ends{Ingress: &s}, Unknown, start.Add(time.Duration(i)*time.Second))
	}
	if len(o.spans) > maxSpans || !o.onset().Equal(start.Add(time.Second)) {
		t.Errorf("%d spans, and trouble since %v", len(o.spans), o.onset())
	}
}
