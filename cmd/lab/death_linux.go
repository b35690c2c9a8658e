package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/folder"
)

// explainTimeout bounds the search for a cause, should the lab hang.
const explainTimeout = 10 * time.Second

// Explain replaces the error of a request to the lab of the current home, if that
// lab has died.
func Explain(ctx context.Context, err error) error {
	f, findErr := folder.Find()
	if findErr != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, explainTimeout)
	defer cancel()
	if death := deathBehind(ctx, f, err); death != nil {
		return death
	}
	return err
}

// deathBehind returns the death that made a request fail, or nil.
func deathBehind(ctx context.Context, f folder.Folder, failure error) *folder.Death {
	ending := errors.Is(failure, control.ErrClosed) || errors.Is(failure, control.ErrLost)
	if !ending && !errors.Is(failure, control.ErrNoLab) {
		return nil
	}
	for {
		// A lab stops answering a moment before it lets go of its folder.
		death, err := f.FindDeath()
		if !ending || !errors.Is(err, folder.ErrRunning) || pause(ctx) != nil {
			return death
		}
	}
}

// ExplainUnreachable adds to the error of a client that has no server or cannot reach
// it. If the lab of the current home or that process of it has died, it says why.
func ExplainUnreachable(ctx context.Context, server clientctx.Context, err error) error {
	f, findErr := folder.Find()
	if findErr != nil || server.Server != "" && !f.Owns(server) {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, explainTimeout)
	defer cancel()
	status, statusErr := control.Client{Dir: string(f)}.Status(ctx)
	if statusErr != nil {
		if death := deathBehind(ctx, f, statusErr); death != nil {
			return errors.Join(err, death)
		}
		return err
	}
	addresses := strings.Split(server.Server, ",")
	for _, c := range crashes(status) {
		if slices.Contains(addresses, c.GNMI) {
			err = errors.Join(err, fmt.Errorf("in the lab, %s ended with %s\nits log is %s; \"pathpulse lab start\" starts it again", c.title, c.Exit, c.Log))
		}
	}
	return err
}

// crash is a process that ended by itself.
type crash struct {
	title string
	control.Process
}

func crashes(status *control.Status) (all []crash) {
	for _, s := range status.Servers() {
		if s.Exit != "" {
			all = append(all, crash{s.Name, s})
		}
	}
	for _, n := range status.Nodes {
		if n.Exit != "" {
			all = append(all, crash{fmt.Sprintf("the agent of %q", n.Name), n.Process})
		}
	}
	return all
}
