package bgp

import (
	"context"
	"errors"

	"github.com/osrg/gobgp/v4/api"
	gobgp "github.com/osrg/gobgp/v4/pkg/server"
)

// setPolicy admits only our own routes to GoBGP's table. A neighbour's route can
// thus neither be passed on nor displace ours; we read it ahead of the policy.
//
// On the way out, our end of the session becomes the next hop of the routes of
// its family, because a directly connected neighbour may accept no other.
func setPolicy(ctx context.Context, b *gobgp.BgpServer) error {
	in := &api.Policy{Name: "in", Statements: []*api.Statement{{
		Name:       "own",
		Conditions: &api.Conditions{RouteType: api.Conditions_ROUTE_TYPE_LOCAL},
		Actions:    &api.Actions{RouteAction: api.RouteAction_ROUTE_ACTION_ACCEPT},
	}}}
	out := &api.Policy{Name: "out", Statements: []*api.Statement{
		nextHopSelf("ipv4", ipv4Unicast),
		nextHopSelf("ipv6", ipv6Unicast),
	}}
	assign := func(d api.PolicyDirection, p *api.Policy, otherwise api.RouteAction) error {
		return b.SetPolicyAssignment(ctx, &api.SetPolicyAssignmentRequest{Assignment: &api.PolicyAssignment{
			Name: "global", Direction: d, Policies: []*api.Policy{p}, DefaultAction: otherwise,
		}})
	}
	return errors.Join(
		b.SetPolicies(ctx, &api.SetPoliciesRequest{
			DefinedSets: []*api.DefinedSet{
				{DefinedType: api.DefinedType_DEFINED_TYPE_NEIGHBOR, Name: "ipv4", List: []string{"0.0.0.0/0"}},
				{DefinedType: api.DefinedType_DEFINED_TYPE_NEIGHBOR, Name: "ipv6", List: []string{"::/0"}},
			},
			Policies: []*api.Policy{in, out},
		}),
		assign(api.PolicyDirection_POLICY_DIRECTION_IMPORT, in, api.RouteAction_ROUTE_ACTION_REJECT),
		assign(api.PolicyDirection_POLICY_DIRECTION_EXPORT, out, api.RouteAction_ROUTE_ACTION_ACCEPT),
	)
}

func nextHopSelf(neighbors string, family *api.Family) *api.Statement {
	return &api.Statement{
		Name: "next-hop-self-" + neighbors,
		Conditions: &api.Conditions{
			NeighborSet: &api.MatchSet{Type: api.MatchSet_TYPE_ANY, Name: neighbors},
			AfiSafiIn:   []*api.Family{family},
		},
		Actions: &api.Actions{Nexthop: &api.NexthopAction{Self: true}},
	}
}
