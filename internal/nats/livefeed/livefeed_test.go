package livefeed

import (
	"errors"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
)

func TestASubscriberThatFallsBehindIsToldSo(t *testing.T) {
	var feed Feed
	next, err := feed.History(t.Context(), time.Time{})
	if err != nil {
		t.Fatal(err)
	}
	limittest.Within(t, 256*limittest.MiB, func() {
		for sent := 1; sent <= 10*maxBacklog; sent++ {
			if feed.Changed("pe1", bus.Session{}); (len(feed.queues) == 0) != (sent > maxBacklog) {
				t.Fatalf("there are %d subscribers after %d events", len(feed.queues), sent)
			}
		}
	})
	for range maxBacklog {
		if _, err := next(); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := next(); !errors.Is(err, errBehind) {
		t.Errorf("got %v", err)
	}
}
