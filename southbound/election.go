package southbound

import (
	"context"
	"fmt"

	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// role is the one that controllers compete for in gNMI master arbitration.
const role = "pathpulse-controller"

// Election is a controller's right to configure routers.
type Election interface {
	// ID is higher than that of any controller before.
	ID() uint64
	// Outbid raises ID above one that an agent knows from another store, as after a restore.
	// It fails for a controller that is no longer in charge.
	Outbid(ctx context.Context, id uint64) error
}

// Arbitrate has the agent refuse every earlier controller from the next Refresh on, and this
// one once a later one has come.
func (r *Router) Arbitrate(e Election) { r.election = e }

// claim sends the empty Set of a new master, once to each boot of the agent.
func (r *Router) claim(ctx context.Context, bootID string) error {
	if r.election == nil || r.claimed == bootID {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, stampTimeout)
	defer cancel()
	err := r.set(ctx, nil)
	if err == nil {
		r.claimed = bootID
	}
	return err
}

func (r *Router) set(ctx context.Context, edits []yangtree.Edit) error {
	send := func(c *gnmiclient.Client) error { return c.Set(ctx, edits, r.credentials()...) }
	err := r.conn.call(send)
	for _, detail := range status.Convert(err).Details() {
		if winner, ok := detail.(*gnmi_ext.MasterArbitration); ok && r.election != nil && winner.GetElectionId().GetHigh() == 0 {
			if lost := r.election.Outbid(ctx, winner.GetElectionId().GetLow()); lost != nil {
				return fmt.Errorf("%w: %w", err, lost)
			}
			return r.conn.call(send)
		}
	}
	return err
}

func (r *Router) credentials() []*gnmi_ext.Extension {
	if r.election == nil {
		return nil
	}
	claim := &gnmi_ext.MasterArbitration{Role: &gnmi_ext.Role{Id: role}, ElectionId: &gnmi_ext.Uint128{Low: r.election.ID()}}
	return []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_MasterArbitration{MasterArbitration: claim}}}
}
