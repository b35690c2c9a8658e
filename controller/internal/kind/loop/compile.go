package loop

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"net/netip"
	"reflect"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/kind/loop/planner"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// maxName is the length of the longest name that the models allow.
const maxName = 128

type (
	intentEntry = model.PathpulseNetwork_Network_LoopPlans
	routerEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_LoopSession
)

// compiler keeps nothing between commits.
type compiler struct{}

func newCompiler() compile.Kind { return compiler{} }

func (compiler) NodeLeaves() []string { return []string{"/network/loop-plans/from"} }

func (compiler) Plan(p *compile.Plan) compile.Steps {
	return compile.Steps{Derive: commit{p}.derivePlans}
}

// commit derives the plans of one commit.
type commit struct{ *compile.Plan }

// compiled is a plan with its sessions.
type compiled struct {
	spec      *Spec
	footprint *compile.Footprint
}

func (c *compiled) Footprint() *compile.Footprint { return c.footprint }

func (c commit) derivePlans() {
	if c.List(planList).Len() > 0 && c.networkChanged() {
		for entry := range c.List(planList).Entries() {
			c.MarkDue(compile.Ref{List: planList, Name: entry.Child("name").Value()})
		}
	}
	for _, r := range c.Due(planList) {
		if c.Entry(r) == nil {
			c.Derive(r, nil)
			c.Monitor(idOf(r.Name), nil)
			continue
		}
		plan, err := c.derivePlan(r)
		if !c.OK(err) {
			continue
		}
		if old, _ := c.OldDerived(r).(*compiled); old == nil || !reflect.DeepEqual(old.spec, plan.spec) {
			c.Monitor(idOf(r.Name), plan.spec)
		}
		c.Derive(r, plan)
	}
}

// networkChanged reports whether a node or a link has, if only in its SIDs.
func (c commit) networkChanged() bool {
	for range c.Changed("nodes") {
		return true
	}
	return c.AnyNodeChanged() || len(c.ChangedLinks()) > 0
}

func (c commit) derivePlan(r compile.Ref) (*compiled, error) {
	var in intentEntry
	if err := yangtree.Decode(c.Entry(r), &in); err != nil {
		return nil, err
	}
	sender := c.Node(in.GetFrom())
	switch {
	case sender == nil:
		return nil, r.Refuse("from", "%s", compile.Undefined("node", in.GetFrom()))
	case !sender.HasAgent():
		return nil, r.Refuse("from", "node %q has no agent to send the loops; give it one", sender.Name)
	}
	profile, err := c.Profile(r, in.Profile)
	if err != nil {
		return nil, err
	}
	segments, err := c.readNetwork(r, &in, sender)
	if err != nil {
		return nil, err
	}
	spec := &Spec{
		Path: intended.Path{
			ID: idOf(r.Name), Ingress: sender.Name, Detection: profile.Detection(), Measuring: profile.Measuring, AdminDown: in.GetAdminDown(),
		},
		Plan:         planner.New(segments),
		AgentLacksIt: !sender.Has(bus.Loops),
	}
	if len(spec.Loops) == 0 {
		return nil, c.refuseEmpty(r, spec)
	}

	f := &compile.Footprint{Sources: []compile.Ref{profile.Ref}}
	for i := range spec.Loops {
		loop := &spec.Loops[i]
		loop.Name = sessionName(r.Name, loop.Name)
		f.Claims = append(f.Claims, compile.LoopClaim(sender.Name, loop.Name))
		out, err := c.session(r, loop, sender)
		if err != nil {
			return nil, err
		}
		out.TrafficClass, out.AdminDown = new(in.GetTrafficClass()), yangleaf.Optional(spec.AdminDown)
		applyProfile(out, profile)
		if spec.AgentLacksIt {
			continue
		}
		if err := f.Put(sender.Name, compile.MPLSPath().Child("loop-session", "name", loop.Name), out); err != nil {
			return nil, err
		}
	}
	return &compiled{spec, f}, nil
}

// refuseEmpty is for a plan of which no loop can leave its sender.
func (c commit) refuseEmpty(r compile.Ref, spec *Spec) error {
	for _, gap := range spec.Gaps {
		link, _ := c.Link(gap.Link)
		if _, leaves := link.Leaving(spec.Ingress); leaves {
			return r.Refuse("", "no loop can leave by link %q, since %s", gap.Link, gap.Why)
		}
	}
	return r.Refuse("from", "node %q has no monitored link; write the one that joins it to the network", spec.Ingress)
}

// sessionName shortens a name that would be too long, and keeps it apart from others.
func sessionName(plan, loop string) string {
	name := plan + ":" + loop
	if runes := []rune(name); len(runes) > maxName {
		sum := fmt.Sprintf("~%08x", crc32.ChecksumIEEE([]byte(name)))
		return string(runes[:maxName-len(sum)]) + sum
	}
	return name
}

// session returns a loop's entry, but for what the plan and its profile say of all.
func (c commit) session(r compile.Ref, loop *planner.Loop, sender *intended.Node) (*routerEntry, error) {
	link, _ := c.Link(loop.Hops[0].Link)
	near, far := link.Ends(sender.Name)
	source := sourceOf(sender, near)
	if !source.IsValid() {
		return nil, compile.AwaitAddress(sender, r.Refuse("from", "node %q has no address for the loops to come back to; give it one, or one on link %q", sender.Name, link.Name))
	}
	if err := cmp.Or(rules.NextHop(r.Path(), far.Address, near.Interface), compile.CheckInterface(r, "from", sender, near.Interface)); err != nil {
		return nil, err
	}
	return &routerEntry{
		Name:       &loop.Name,
		Labels:     new(loop.Labels.String()),
		Interface:  yangleaf.Optional(near.Interface),
		NextHop:    compile.AddrLeaf(far.Address),
		SourceAddr: compile.AddrLeaf(source),
		MinHops:    new(uint8(0)), // What a pop does to the TTL differs from router to router.
	}, nil
}

// sourceOf prefers an address that the operator wrote. The network may have no route to one that was found.
func sourceOf(sender *intended.Node, end network.End) netip.Addr {
	if sender.FindsAddresses && rules.Routable(end.Address) {
		return end.Address
	}
	return sender.FirstAddress()
}

// applyProfile leaves out the keys. The agent takes back only its own packets.
func applyProfile(out *routerEntry, profile *compile.Profile) {
	out.DesiredMinTxInterval = profile.IntervalLeaf()
	out.RequiredMinRxInterval = profile.IntervalLeaf()
	out.LocalMultiplier = &profile.Multiplier
	out.PduSize = yangleaf.Optional(profile.PDUSize)
	out.CountLoss, out.MeasureDelay, out.DelayInterval = profile.RoundTripLeaves()
}
