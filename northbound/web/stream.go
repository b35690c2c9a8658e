package web

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// sampleEvery is how often a stream looks for changes.
	sampleEvery = 250 * time.Millisecond
	// heartbeat is the longest silence. The page gives a stream up after three.
	heartbeat = 2 * time.Second
	// batchBytes is the size at which an event of changes is sent.
	batchBytes = 64 << 10
)

// openPages is how many streams each group may have. One reader gets 64.
var openPages = budget.Sizes{budget.Readers: 96, budget.Admins: 48, budget.Controllers: 6}

// stream keeps one browser up to date. Its events are:
//
//	hello    the digest of the page's files; the browser starts from nothing
//	changes  rows that have changed
//	sync     the changes so far make a whole view; it has the controller's time
//
// There is no queue. A stream holds the view that it last sent, and sends the
// difference from the present one whenever the browser is ready for it. So a slow
// browser skips states, and the controller never works or waits for it.
type stream struct {
	w    http.ResponseWriter
	sent view
	// synced is when the last sync was sent.
	synced time.Time
}

func (s *server) serveEvents(w http.ResponseWriter, r *http.Request) {
	// Another site could not read a stream, but it could use them all up.
	if isFromAnotherSite(r) {
		http.Error(w, "only the page itself may follow this stream", http.StatusForbidden)
		return
	}
	release, err := connOf(r).Hold(func() (func(), error) { return s.streams.Take(userOf(r)) })
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	defer release()
	w.Header().Set("Content-Type", "text/event-stream")
	if r.Method != http.MethodHead {
		s.Log.Debug("a web page's stream ended", "client", r.RemoteAddr, "cause", s.follow(r.Context(), &stream{w: w}))
	}
}

// follow returns why the stream has ended.
func (s *server) follow(ctx context.Context, out *stream) error {
	if err := out.send(ctx, "hello", fmt.Appendf(nil, `{"page":%q}`, s.files.digest)); err != nil {
		return err
	}
	for {
		now, err := s.read(ctx)
		if err == nil {
			err = out.advance(ctx, now)
		}
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(sampleEvery):
		}
	}
}

func (s *server) read(ctx context.Context) (v view, err error) {
	if v.config, err = s.Store.Read(ctx, nil, yangtree.ConfigOnly); err == nil {
		v.state, err = s.Store.Read(datastore.WithoutFigures(ctx), nil, yangtree.StateOnly)
	}
	return v, err
}

// advance brings the browser to a view.
func (s *stream) advance(ctx context.Context, to view) error {
	var batch []byte // Each change in it follows a comma.
	flush := func() error {
		if len(batch) == 0 {
			return nil
		}
		batch[0] = '['
		err := s.send(ctx, "changes", append(batch, ']'))
		batch = batch[:0]
		return err
	}
	changed := false
	for _, t := range tables {
		for c := range t.changes(s.sent, to) {
			text, err := json.Marshal(c)
			if err != nil {
				return err
			}
			if batch, changed = append(append(batch, ','), text...), true; len(batch) < batchBytes {
				continue
			}
			if err := flush(); err != nil {
				return err
			}
		}
	}
	if err := flush(); err != nil {
		return err
	}
	if s.sent = to; !changed && time.Since(s.synced) < heartbeat {
		return nil
	}
	s.synced = time.Now()
	return s.send(ctx, "sync", fmt.Appendf(nil, `{"time":%d}`, s.synced.UnixMilli()))
}

// send writes one event, whose data has no line break.
func (s *stream) send(ctx context.Context, event string, data []byte) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	control := http.NewResponseController(s.w)
	if err := control.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return err
	}
	if _, err := fmt.Fprintf(s.w, "event: %s\ndata: %s\n\n", event, data); err != nil {
		return err
	}
	return control.Flush()
}
