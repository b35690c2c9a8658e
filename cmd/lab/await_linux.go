package lab

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/cmd/lab/supervisor"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const pollEvery = 200 * time.Millisecond

// ErrTimeout is within the error of an Await that ran out of time.
var ErrTimeout = errors.New("timed out")

// Await watches the controller's view of the network until check finds nothing
// amiss. When the time is up, it returns what check last found.
func (l *Lab) Await(ctx context.Context, timeout time.Duration, check func(*plan.Network) error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, ErrTimeout)
	defer cancel()
	return l.poll(ctx, func() error {
		network, err := l.network(ctx)
		if err != nil {
			return err
		}
		return check(network)
	})
}

// awaitServing waits for a controller, which listens before its NATS cluster has formed.
func (l *Lab) awaitServing(ctx context.Context, controller clientctx.Context) error {
	client, err := controller.Dial()
	if err != nil {
		return err
	}
	defer client.Close()
	return l.poll(ctx, func() error {
		_, err := client.Schema(ctx)
		return err
	})
}

func (l *Lab) poll(ctx context.Context, look func() error) error {
	var amiss error
	for {
		err := look()
		if err == nil {
			return nil
		}
		if amiss == nil || ctx.Err() == nil {
			amiss = err
		}
		if err := l.crashed(ctx); err != nil && ctx.Err() == nil {
			return err
		}
		if pause(ctx) != nil {
			return fmt.Errorf("%w: %w", context.Cause(ctx), amiss)
		}
	}
}

func (l *Lab) network(ctx context.Context) (*plan.Network, error) {
	root, err := l.controller.Get(ctx, plan.NetworkPath, yangtree.All)
	if err != nil {
		return nil, err
	}
	return plan.Decode(root)
}

// crashed reports a process that ended by itself, which no waiting will mend.
func (l *Lab) crashed(ctx context.Context) error {
	status, err := l.Control.Status(ctx)
	if err != nil {
		return err
	}
	if all := crashes(status); len(all) > 0 {
		return fmt.Errorf("%s ended with %s%s", all[0].title, all[0].Exit, supervisor.LogTail(all[0].Log))
	}
	return nil
}

func pause(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(pollEvery):
		return nil
	}
}

// AllUp is a check for Await: every router has its config, and every link, LSP,
// tail, pseudowire and loop that is not disabled is up.
func AllUp(network *plan.Network) error {
	var amiss []string
	for _, name := range slices.Sorted(maps.Keys(network.Nodes)) {
		switch state := network.Nodes[name].GetState(); {
		case network.Nodes[name].Agent == nil:
		case state.GetAgentStatus() != model.PathpulseNetwork_AgentStatus_connected:
			amiss = append(amiss, fmt.Sprintf("the agent of %q is %s", name, state.GetAgentStatus()))
		case state.GetSyncStatus() != model.PathpulseNetwork_SyncStatus_in_sync:
			amiss = append(amiss, withDetail(fmt.Sprintf("the config of %q is %s", name, state.GetSyncStatus()), state.GetSyncError()))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(network.Links)) {
		switch link := network.Links[name]; {
		case !link.GetMonitored() || link.GetRetired():
		case !hasAgent(network, link.A.GetNode()) || !hasAgent(network, link.Z.GetNode()): // Its loops are counted, if it has any.
		case link.GetState().GetWatchedBy() != model.PathpulseNetwork_LinkWatch_bfd:
			amiss = append(amiss, withDetail(fmt.Sprintf("link %q has no session", name), link.GetState().GetDetail()))
		case link.GetState().GetStatus() != model.PathpulseNetwork_PathStatus_up:
			amiss = append(amiss, withDetail(fmt.Sprintf("link %q is %s", name, link.GetState().GetStatus()), link.GetState().GetDetail()))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(network.Lsps)) {
		lsp := network.Lsps[name]
		if state := lsp.GetState(); lsp.GetAdminDown() || !lsp.GetMonitored() {
			continue
		} else if state.GetStatus() != model.PathpulseNetwork_PathStatus_up {
			amiss = append(amiss, withDetail(fmt.Sprintf("LSP %q is %s", name, state.GetStatus()), state.GetDetail()))
		}
		for _, path := range slices.Sorted(maps.Keys(lsp.Paths)) {
			if p := lsp.Paths[path]; len(p.Hops) == 0 || p.GetStatus() != model.PathpulseNetwork_PathStatus_up {
				amiss = append(amiss, fmt.Sprintf("the equal-cost path %q is not traced and up", path))
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(network.Trees)) {
		tree := network.Trees[name]
		for _, node := range slices.Sorted(maps.Keys(tree.Tails)) {
			if state := tree.Tails[node].GetState(); !tree.GetAdminDown() && hasAgent(network, node) && state.GetStatus() != model.PathpulseNetwork_TailStatus_up {
				amiss = append(amiss, withDetail(fmt.Sprintf("tail %q of tree %q is %s", node, name, state.GetStatus()), state.GetDetail()))
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(network.Pseudowires)) {
		wire := network.Pseudowires[name]
		if state := wire.GetState(); !wire.GetAdminDown() && state.GetStatus() != model.PathpulseNetwork_PseudowireStatus_up {
			amiss = append(amiss, withDetail(fmt.Sprintf("pseudowire %q is %s", name, state.GetStatus()), state.GetDetail()))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(network.Loops)) {
		if state := network.Loops[name].GetState(); !slices.Contains(settledLoop, state.GetStatus()) {
			amiss = append(amiss, withDetail(fmt.Sprintf("loop %q is %s", name, state.GetStatus()), state.GetDetail()))
		}
	}
	const shown = 10
	if len(amiss) > shown {
		amiss = append(amiss[:shown], fmt.Sprintf("and %d more", len(amiss)-shown))
	}
	if len(amiss) > 0 {
		return fmt.Errorf("not everything is up:\n  %s", strings.Join(amiss, "\n  "))
	}
	return nil
}

var settledLoop = []model.E_PathpulseNetwork_PathStatus{model.PathpulseNetwork_PathStatus_up, model.PathpulseNetwork_PathStatus_admin_down}

func hasAgent(network *plan.Network, node string) bool { return network.Nodes[node].GetAgent() != "" }

func withDetail(text, detail string) string {
	if detail == "" {
		return text
	}
	return text + ": " + detail
}
