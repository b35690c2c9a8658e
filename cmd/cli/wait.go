package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	pollInterval = 200 * time.Millisecond
	// reportDelay is left for word of a failure to reach the server.
	reportDelay = 500 * time.Millisecond
	// firstLookTimeout lets a wait say what is not ready, however short it is.
	firstLookTimeout = 30 * time.Second
)

var detectionTimesPath = sessionsPath.Child("timers").Child("detection-time")

// survey reads what a wait is judged by. Routers are read before paths, so that a
// path is never judged by older news than its routers.
func (s *server) survey(ctx context.Context, content yangtree.Content) (*yangtree.Node, error) {
	if !s.isController() {
		return s.Get(ctx, sessionsPath, yangtree.StateOnly)
	}
	root := s.schema.Empty()
	for _, list := range append([]string{"nodes", "loops"}, network.PathLists...) {
		part, err := s.Get(ctx, lspsPath[:1].Child(list), content)
		if err != nil {
			return nil, err
		}
		root = yangtree.Merge(root, part)
	}
	return root, nil
}

// expandedIntent reads the intent with the LSPs of its meshes, which only the state has.
func (s *server) expandedIntent(ctx context.Context) (*yangtree.Node, error) {
	intent, err := s.Get(ctx, nil, yangtree.ConfigOnly)
	if err != nil || intent.Child("network").Child("meshes") == nil {
		return intent, err
	}
	lsps, err := s.Get(ctx, lspsPath, yangtree.All)
	return yangtree.Merge(intent, lsps), err
}

// waiter follows a server until a commit has taken effect.
type waiter struct {
	*server
	changes []commits.Change
	before  *yangtree.Node

	goal goal
	last *readiness
	// proven is when paths that have stayed up are known to work as they now are.
	// It is zero while anything is not ready.
	proven time.Time
}

// await waits out a server's restart too. It always returns how far things got.
func (s *server) await(ctx context.Context, before *yangtree.Node, changes []commits.Change, timeout time.Duration) (*readiness, error) {
	looking, cancelFirst := context.WithTimeout(ctx, max(timeout, firstLookTimeout))
	defer cancelFirst()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	progress := render.Busy(s.notes, "Waiting")
	defer progress.Stop()

	w := &waiter{server: s, changes: changes, before: before, last: newReadiness()}
	var lost error
	for ; looking.Err() == nil; looking = ctx {
		started := time.Now()
		switch err := w.look(looking); {
		case w.last.Ready:
			return w.last, nil
		case err == nil && len(w.last.NotReady) == 0:
			lost = nil
			progress.Update("Up; waiting out the detection time")
		case err == nil:
			lost = nil
			progress.Update("Waiting: " + w.last.String())
		case status.Code(err) == codes.Unavailable:
			lost, w.proven = err, time.Time{}
			progress.Update("Waiting: the server is away")
		case looking.Err() == nil && status.Code(err) != codes.DeadlineExceeded:
			return w.last, err
		}
		// A large network is asked less often, to leave its controller time to work.
		select {
		case <-ctx.Done():
		case <-time.After(max(pollInterval, time.Since(started))):
		}
	}
	return w.last, &exitError{exitTimeout, errors.Join(w.overdue(timeout), lost)}
}

func (w *waiter) look(ctx context.Context) error {
	if w.goal.judge == nil && !w.isController() {
		w.goal = routerGoal(w.changes, w.before)
	} else if w.goal.judge == nil {
		intent, err := w.expandedIntent(ctx)
		if err != nil {
			return err
		}
		w.goal = networkGoal(w.changes, w.before, intent)
	}
	asked := time.Now()
	state, err := w.survey(ctx, yangtree.StateOnly)
	if err != nil {
		return err
	}
	if w.last = w.goal.judge(state); len(w.last.NotReady) > 0 {
		w.proven = time.Time{}
		return nil
	}
	if w.proven.IsZero() {
		hold, err := w.hold(ctx)
		if err != nil {
			return err
		}
		if w.proven = asked; hold > 0 {
			w.proven = time.Now().Add(hold)
		}
	}
	w.last.Ready = !asked.Before(w.proven)
	return nil
}

// hold returns how long an altered session could seem up on the strength of
// packets from before the change.
func (w *waiter) hold(ctx context.Context) (time.Duration, error) {
	if len(w.goal.altered) == 0 {
		return 0, nil
	}
	root, err := w.Get(ctx, detectionTimesPath, yangtree.StateOnly)
	var longest int64
	for session := range root.At(sessionsPath).Entries() {
		if w.goal.altered[leaf(session, "name")] {
			microseconds, _ := strconv.ParseInt(leaf(session, "timers", "detection-time"), 10, 64)
			longest = max(longest, microseconds)
		}
	}
	return time.Duration(longest)*time.Microsecond + reportDelay, err
}

func (w *waiter) overdue(timeout time.Duration) error {
	how := w.last.String()
	switch {
	case len(w.last.NotReady) > 0:
	case w.proven.IsZero():
		how = "the state could not be read"
	default:
		how = "all is up, but not yet for its detection time"
	}
	return fmt.Errorf("not ready after %s: %s; the commit stands", timeout, how)
}

func (r *readiness) String() string {
	paths := fmt.Sprintf("%d of %s up", r.Paths.Ready, render.Counted(r.Paths.Total, "path"))
	if r.Routers.Total == 0 {
		return paths
	}
	return fmt.Sprintf("%d of %s in sync, %s", r.Routers.Ready, render.Counted(r.Routers.Total, "router"), paths)
}

func (r *readiness) write(w io.Writer) error {
	if r.Ready {
		return render.Lines(w, "Ready: "+r.String()+".")
	}
	if len(r.NotReady) == 0 {
		return nil
	}
	rows := [][]string{{"NOT READY", "STATUS", "DETAIL"}}
	for _, l := range r.NotReady[:min(len(r.NotReady), maxLines)] {
		rows = append(rows, []string{l.Kind + " " + l.Name, l.Status, l.Detail})
	}
	if more := len(r.NotReady) - maxLines; more > 0 {
		rows = append(rows, []string{fmt.Sprintf("and %d more", more)})
	}
	return render.Table(w, rows)
}
