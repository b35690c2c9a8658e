package prober

import (
	"context"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// maxSilent is how many hops in a row may stay silent before a trace gives up.
const maxSilent = 3

// flow is the state of one trace.
type flow struct {
	branch      Branch
	destination netip.Addr
	// depth is the label whose TTL runs out next. Those above it are counted up
	// too, so that it does not matter whether a pop copies the TTL down.
	depth int

	hops   []*probe.Answer
	silent int
	over   bool
	// unmapped says that the last hop named no next hop.
	unmapped bool
}

func (p *Prober) newFlow() *flow {
	f := &flow{branch: p.target.Branches[0], destination: p.target.Destination}
	f.branch.Push.TTLs = slices.Repeat([]uint8{1}, len(f.branch.Push.Labels))
	return f
}

// trace follows flows side by side, one hop at a time.
func (p *Prober) trace(ctx context.Context, flows []*flow, emit func(*probe.Answer) error) error {
	for ttl := 1; ttl <= p.maxTTL && len(flows) > 0; ttl++ {
		shots, err := p.step(ctx, flows)
		if err != nil {
			return err
		}
		for i, f := range flows {
			if err := emit(f.advance(shots[i], ttl)); err != nil {
				return err
			}
		}
		flows = slices.DeleteFunc(slices.Clone(flows), func(f *flow) bool { return f.over })
	}
	return nil
}

// step asks each flow's next hop, and returns the best shot of each. A hop that is the first
// to be silent is asked twice.
func (p *Prober) step(ctx context.Context, flows []*flow) ([]*shot, error) {
	inquiries := make([]inquiry, len(flows))
	for i, f := range flows {
		inquiries[i].patient = f.silent == 0
	}
	for {
		var round []*shot
		for i, f := range flows {
			if again, old := inquiries[i].next(); again {
				s := p.nextShot(f, old)
				inquiries[i].shots = append(inquiries[i].shots, s)
				round = append(round, s)
			}
		}
		if len(round) == 0 {
			break
		}
		if err := p.fire(ctx, round, anyReply); err != nil {
			return nil, err
		}
	}
	shots := make([]*shot, len(flows))
	for i := range inquiries {
		shots[i] = inquiries[i].best()
	}
	return shots, nil
}

func (p *Prober) nextShot(f *flow, oldMapping bool) *shot {
	m, expected, push := p.request(), asking(f.branch.Mapping), &f.branch.Push
	expected.Old = oldMapping
	if f.unmapped {
		m.Flags &^= lspping.ValidateFEC // RFC 8029 §4.8
	}
	if len(f.hops) == 0 && push.Entropy != 0 {
		expected.Labels = slices.Concat(expected.Labels, mpls.Stack{mpls.EntropyIndicator, push.Entropy})
	}
	if m.Mappings = []lspping.Mapping{expected}; len(p.target.Stack) == len(push.Labels) {
		m.FECs = p.target.Stack // They count from the bottom, so none has to go with its label (RFC 8287 §7.1).
	}
	return &shot{message: m, branches: []Branch{f.branch}, destination: f.destination}
}

// asking turns the mapping of a reply into that of the next request.
func asking(m lspping.Mapping) lspping.Mapping {
	return lspping.Mapping{MTU: m.MTU, Interface: m.Interface, Labels: m.Labels, WantArrival: true}
}

// advance records a hop, and prepares for the next.
func (f *flow) advance(s *shot, ttl int) *probe.Answer {
	ttls, expected := slices.Clone(f.branch.Push.TTLs), &f.branch.Mapping
	left := len(ttls) // how many labels the hop still had to switch
	if expected.Labels != nil {
		left = len(remaining(expected).WithoutEntropy())
	}
	// Without knowing where packets go next, no router's checks may be asked for.
	f.branch.Mapping = lspping.Mapping{Interface: lspping.AllRouters(f.destination.Is6())}

	a := s.lost()
	f.unmapped = !s.answered() || len(s.replies[0].Mappings) == 0
	if f.silent++; len(s.replies) > 0 {
		reply := s.replies[0]
		a, f.silent, f.over = s.answer(reply), 0, !passedOn(reply.Code)
		if reply.Subcode > 0 {
			left = int(reply.Subcode)
		}
		if len(reply.Mappings) == 1 {
			f.branch.Mapping = reply.Mappings[0]
		}
	}
	f.over = f.over || f.silent >= maxSilent || s.err != nil || len(ttls) == 0
	f.depth = max(f.depth, min(len(ttls)-left, len(ttls)-1))
	for i := range min(f.depth+1, len(ttls)) {
		ttls[i]++
	}
	a.TTL, f.hops, f.branch.Push.TTLs = ttl, append(f.hops, a), ttls
	return a
}

// passedOn reports whether packets may go beyond a router that answers so. One
// that has no entry may only not have been told of its data plane's labels.
func passedOn(code lspping.ReturnCode) bool {
	return slices.Contains([]lspping.ReturnCode{
		lspping.LabelSwitched, lspping.FECChanged, lspping.SeeMapping, lspping.UpstreamUnknown, lspping.NoMPLSForwarding, lspping.NoLabelEntry,
	}, code)
}
