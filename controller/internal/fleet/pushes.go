package fleet

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
)

const (
	// pushNotes has one note, pushNote: a time after which no push has begun.
	pushNotes = "pushed"
	pushNote  = "until"
	// One write of the note covers the pushes of the next pushWindow.
	pushWindow = 2 * time.Second
	// notePatience is the longest that a push waits for the note.
	notePatience = 500 * time.Millisecond
)

// pushLog knows when routers' config was last changed, in this term or an earlier one. The
// commits cannot tell that: findings change config too, and a push may come long after its cause.
type pushLog struct {
	notes *store.Notes[time.Time]

	mu    sync.Mutex
	until time.Time
}

func openPushLog(ctx context.Context, js jetstream.JetStream) (*pushLog, error) {
	notes, found, err := store.OpenNotes[time.Time](ctx, js, pushNotes)
	if err != nil {
		return nil, err
	}
	return &pushLog{notes: notes, until: found[pushNote]}, nil
}

// record is called before a push, since the controller may not outlive it.
func (l *pushLog) record(ctx context.Context, s syncstate.Status) {
	if !changesSessions(s) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if now.Before(l.until) {
		return
	}
	l.until = now.Add(pushWindow)
	ctx, cancel := context.WithTimeout(ctx, notePatience)
	defer cancel()
	_ = l.notes.Put(ctx, pushNote, l.until.UTC()) // A store that takes nothing must not keep config from a router.
}

// changesSessions leaves out keys. They cannot be read back, so each term sends them again.
func changesSessions(s syncstate.Status) bool {
	return s.Unlisted > 0 || slices.ContainsFunc(s.Pending, func(path string) bool { return !strings.HasPrefix(path, "/key-chains/") })
}

// PushedSince reports whether any router's config may have been changed since a time.
func (t *Term) PushedSince(since time.Time) bool {
	t.pushes.mu.Lock()
	defer t.pushes.mu.Unlock()
	return t.pushes.until.After(since)
}
