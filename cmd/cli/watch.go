package cli

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const reconnectInterval = 500 * time.Millisecond

func watchCommand() *cobra.Command {
	f := new(clientFlags)
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Print a line for each change of a session or an incident",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := untilSignalled(cmd.Context())
			defer stop()
			w := &watcher{flags: f, out: cmd.OutOrStdout(), notes: cmd.ErrOrStderr()}
			return w.run(ctx)
		},
	}
	f.addTo(cmd)
	return cmd
}

// watcher follows a server through any number of connections.
type watcher struct {
	flags      *clientFlags
	out, notes io.Writer

	started bool           // whether a subscription has ever synchronised
	live    bool           // whether the present one has
	seen    *yangtree.Node // the state that has been reported
}

// run fails at once if the server cannot be watched at all, and otherwise waits
// out its restarts.
func (w *watcher) run(ctx context.Context) error {
	reported := map[string]bool{} // Each cause is told once per outage.
	for {
		err := w.subscribe(ctx)
		switch code := status.Code(err); {
		case ctx.Err() != nil:
			return nil //nolint:nilerr // Ctrl-C is the ordinary end.
		case !w.started, code != codes.Unavailable && code != codes.ResourceExhausted:
			return err
		case w.live:
			w.note("Disconnected: %s. Reconnecting.", err)
			clear(reported)
		case !reported[err.Error()]:
			w.note("Still disconnected: %s.", err)
		}
		w.live, reported[err.Error()] = false, true
		select {
		case <-ctx.Done():
		case <-time.After(reconnectInterval):
		}
	}
}

func (w *watcher) subscribe(ctx context.Context) error {
	s, err := w.flags.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	if !w.started {
		s.warn(w.notes)
	}
	paths := []yangtree.Path{sessionsPath}
	if s.isController() {
		paths = append(paths, incidentsPath)
	}
	return s.Subscribe(ctx, paths, func(root *yangtree.Node, _ []yangtree.Edit, synced bool) error {
		switch {
		case !synced:
			return nil
		case !w.started:
			w.note("Watching %s: %s.", s.addr, overview(root, s.isController()))
			w.started, w.seen = true, root
		case !w.live:
			w.note("Reconnected to %s: %s. What differs from before follows.", s.addr, overview(root, s.isController()))
		}
		w.live = true
		return w.report(root)
	})
}

func (w *watcher) report(root *yangtree.Node) error {
	events := eventsBetween(w.seen, root)
	w.seen = root
	for _, e := range events {
		if err := e.write(w.out, w.flags.output, time.Now()); err != nil {
			return err
		}
	}
	return nil
}

// note speaks about the watch itself, on standard error, away from the events.
func (w *watcher) note(format string, args ...any) {
	fmt.Fprintln(w.notes, render.Printable(fmt.Sprintf(format, args...)))
}

func overview(root *yangtree.Node, withIncidents bool) string {
	var up, open int
	for session := range root.At(sessionsPath).Entries() {
		if leaf(session, "state") == "up" {
			up++
		}
	}
	text := fmt.Sprintf("%d of %s up", up, render.Counted(root.At(sessionsPath).Len(), "session end"))
	if !withIncidents {
		return text
	}
	for incident := range root.At(incidentsPath).Entries() {
		if isOpen(incident) {
			open++
		}
	}
	return text + ", " + render.Counted(open, "open incident")
}
