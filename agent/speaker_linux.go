package agent

import (
	"net/netip"
	"sync"

	"github.com/pathpulse/pathpulse/agent/internal/bgp"
	"github.com/pathpulse/pathpulse/agent/internal/control"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/host/vrf"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// speaker joins BGP to the control plane: heads go out, and tails come in.
type speaker struct {
	*bgp.Speaker

	mu     sync.Mutex
	config *tree.BGP
	heads  map[netip.Prefix]bgp.Attribute
}

func newSpeaker(r *router) *speaker {
	return &speaker{Speaker: bgp.New(bgp.Options{
		Learned: func(prefix netip.Prefix, attributes []bgp.Attribute) {
			heads := make([]tree.HeadID, len(attributes))
			for i, a := range attributes {
				heads[i] = tree.HeadID{Source: a.Source, Discriminator: a.Discriminator}
			}
			control.ManagerOf[*tree.Manager](r.plane).Learn(prefix, heads)
		},
		Malformed: func() { r.plane.Drops.Add(drop.BGPAttribute, 1) },
		LeaveVRF:  vrf.Inherited() != "",
		Log:       r.log,
	})}
}

func (s *speaker) configure(config *tree.BGP) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.config = config
	s.update()
}

func (s *speaker) announce(heads map[netip.Prefix]tree.HeadID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heads = make(map[netip.Prefix]bgp.Attribute, len(heads))
	for prefix, head := range heads {
		s.heads[prefix] = bgp.Attribute{Source: head.Source, Discriminator: head.Discriminator}
	}
	s.update()
}

func (s *speaker) update() {
	if s.config == nil {
		s.Configure(nil)
		return
	}
	c := &bgp.Config{AS: s.config.AS, RouterID: s.config.RouterID, ListenPort: s.config.ListenPort, Announce: s.heads}
	for _, n := range s.config.Neighbors {
		c.Neighbors = append(c.Neighbors, bgp.Neighbor{Address: n.Address, AS: n.AS, Port: n.Port, Source: n.Source})
	}
	s.Configure(c)
}

func (s *speaker) state() *model.PathpulseBfd_Agent_Bgp {
	now := s.Status()
	state := &model.PathpulseBfd_Agent_Bgp{Error: yangleaf.Optional(now.Error)}
	for _, n := range now.Neighbors {
		state.GetOrCreateNeighbors(n.Address.String()).State = &n.State
	}
	return state
}
