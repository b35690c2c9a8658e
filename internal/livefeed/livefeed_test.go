package livefeed

import (
	"errors"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

func TestASubscriberThatFallsBehindIsToldSo(t *testing.T) {
	var feed Feed
	next, err := feed.History(t.Context(), time.Time{})
	if err != nil {
		t.Fatal(err)
	}
	for range maxBacklog + 2 {
		feed.Changed("pe1", bus.Session{})
	}
	for range maxBacklog {
		if _, err := next(); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := next(); !errors.Is(err, errBehind) {
		t.Errorf("got %v", err)
	}
}
