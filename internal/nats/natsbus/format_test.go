package natsbus

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

func TestANewerHistoryIsRefused(t *testing.T) {
	t.Parallel()
	config := HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)}
	hub, err := OpenHub(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	defer hub.Close()
	stream, err := hub.events.Stream(t.Context(), bus.Stream)
	if err != nil {
		t.Fatal(err)
	}
	newer := stream.CachedInfo().Config
	if got := newer.Metadata[formatKey]; got != "1" {
		t.Errorf("a new history has the format %q", got)
	}
	newer.Metadata[formatKey] = "2"
	if _, err := hub.events.UpdateStream(t.Context(), newer); err != nil {
		t.Fatal(err)
	}
	hub.Close()
	if _, err := OpenHub(t.Context(), config); err == nil || !strings.Contains(err.Error(), bus.Stream+": it has format 2") {
		t.Errorf("got %v", err)
	}
}
