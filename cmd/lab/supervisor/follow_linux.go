package supervisor

import (
	"context"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/cmd/lab/ovs"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const resubscribeAfter = 200 * time.Millisecond

var revisionPath = plan.NetworkPath.Child("state").Child("revision")

// followIntent keeps the label switches in step with the controller's intent.
// While the controller is away they keep their tables.
func (s *supervisor) followIntent(ctx context.Context) error {
	identity, err := pki.Load(s.Folder.Client(pki.Admin))
	if err != nil {
		return err
	}
	client, err := gnmiclient.Dial(addresses("", s.Topology.Controllers, plan.GNMIPort), identity.ClientTLS(pki.Is(pki.Controller, "")), schema.Network())
	if err != nil {
		return err
	}
	defer client.Close()
	signaller := plan.NewSignaller(s.Topology)
	agents := &briefer{topology: s.Topology, identity: identity, wanted: map[string]briefing{}, told: map[string]briefing{}}
	go agents.catchUp(ctx)
	var newest uint64
	for {
		var loaded *yangtree.Node
		err := client.Subscribe(ctx, []yangtree.Path{revisionPath}, func(state *yangtree.Node, _ []yangtree.Edit, synced bool) error {
			revision, _ := strconv.ParseUint(state.At(revisionPath).Value(), 10, 64) // Absent is 0.
			// In a cluster, this controller may lag behind the one that we had before.
			if !synced || s.Topology.Clustered() && revision < newest {
				return nil
			}
			newest = revision
			root, err := client.Get(ctx, plan.NetworkPath, yangtree.ConfigOnly)
			if err != nil || loaded != nil && yangtree.Equal(root, loaded) {
				return err
			}
			loaded = root
			return s.loadTables(ctx, signaller, agents, root)
		})
		if loaded != nil && ctx.Err() == nil {
			s.log.Info("lost the controller; the label tables stay as they are", "err", err)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(resubscribeAfter):
		}
	}
}

func (s *supervisor) loadTables(ctx context.Context, signaller *plan.Signaller, agents *briefer, root *yangtree.Node) error {
	network, err := plan.Decode(root)
	if err != nil {
		return err
	}
	tables, problems := signaller.Tables(network)
	if s.OVS != nil {
		problems = append(problems, ovs.Unsupported(s.Topology, network, tables)...)
	}
	tails, err := s.Topology.OwnTails(root)
	if err != nil {
		return err
	}
	briefings := map[string]briefing{}
	for node, table := range tables {
		briefings[node] = briefing{table, tails[node]}
	}
	// The agents come first, so that they can answer for any path that is up.
	if err := agents.brief(ctx, briefings); err != nil {
		s.log.Warn("an agent does not know its label table yet", "err", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tables, s.unswitched = tables, nil
	if err := s.loadSwitches(); err != nil {
		problems = append(problems, err)
	}
	for _, problem := range problems {
		s.log.Warn("a path is not switched", "err", problem)
		s.unswitched = append(s.unswitched, problem.Error())
	}
	return nil
}
