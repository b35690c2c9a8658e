package southbound

import (
	"context"
	"errors"

	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/rpc/arbiter"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
)

// MarkRole is a role of gNMI master arbitration that is used as a shared variable. Controllers
// with stores of their own have no other way to learn of each other, and every agent has this one.
// An empty Set with a higher election id writes it, and the refusal of the lowest id reads it.
// Neither touches the config.
type MarkRole string

// The marks on an agent.
const (
	// OwnerMark is written by the controller that configures the agent.
	OwnerMark MarkRole = "pathpulse-owner"
	// ChallengeMark is written by one that would like to.
	ChallengeMark MarkRole = "pathpulse-challenger"
)

// Mark is the value of a MarkRole. It is zero at first.
type Mark struct {
	// Count rises with each write.
	Count uint64
	// Writer tells one term of one controller from all others.
	Writer uint64
	// Name describes the writer, if the agent knows it.
	Name string
}

// Same reports whether two marks come from one write.
func (m Mark) Same(other Mark) bool { return m.Count == other.Count && m.Writer == other.Writer }

// Introduce sets what other controllers are told of the writer of our marks.
func (r *Router) Introduce(name string, port uint16) { r.name, r.port = name, port }

// Identify checks that the agent is the node's, and returns its boot id.
func (r *Router) Identify(ctx context.Context) (bootID string, err error) {
	now, err := r.readStamp(ctx)
	return now.bootID, err
}

// ReadMark returns a role's latest mark.
func (r *Router) ReadMark(ctx context.Context, role MarkRole) (Mark, error) {
	err := r.bid(ctx, role, Mark{})
	for _, detail := range status.Convert(err).Details() {
		if winner, ok := detail.(*gnmi_ext.MasterArbitration); ok {
			return Mark{Count: winner.GetElectionId().GetHigh(), Writer: winner.GetElectionId().GetLow(), Name: arbiter.Holder(err)}, nil
		}
	}
	return Mark{}, err
}

// WriteMark fails if the role has a later mark.
func (r *Router) WriteMark(ctx context.Context, role MarkRole, m Mark) error {
	err := r.bid(arbiter.Introduce(ctx, r.name, r.port), role, m)
	if err == nil {
		return nil
	}
	// The id is stored even if the Set is then refused, as under someone's NETCONF lock.
	switch stored, readErr := r.ReadMark(ctx, role); {
	case readErr == nil && stored.Same(m):
		return nil
	case readErr == nil && stored.Count >= m.Count:
		return errors.New("another controller has marked the agent at the same moment")
	}
	return err
}

func (r *Router) bid(ctx context.Context, role MarkRole, m Mark) error {
	ctx, cancel := context.WithTimeout(ctx, stampTimeout)
	defer cancel()
	claim := &gnmi_ext.MasterArbitration{Role: &gnmi_ext.Role{Id: string(role)}, ElectionId: &gnmi_ext.Uint128{High: m.Count, Low: m.Writer}}
	extension := &gnmi_ext.Extension{Ext: &gnmi_ext.Extension_MasterArbitration{MasterArbitration: claim}}
	return r.conn.call(func(c *gnmiclient.Client) error { return c.Set(ctx, nil, extension) })
}
