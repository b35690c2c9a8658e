package prober

import (
	"context"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// A search traces flows in batches. It goes on while it has fewer than
// flowsPerPath for each path found, or has not reached a downstream that a
// router told of. That needs no router to say how it balances.
const (
	batch        = 32
	maxFlows     = 256
	flowsPerPath = 8

	firstEntropyLabel = 1024
)

// Steer makes packets those of a flow.
func Steer(number int, byEntropy, ipv6 bool, push *frame.Push, destination *netip.Addr) {
	if byEntropy {
		push.Entropy = mpls.Label(firstEntropyLabel + number)
		return
	}
	if *destination = netip.AddrFrom4([4]byte{127, 0, byte(1 + number/128), byte(1 + number%128)}); ipv6 {
		*destination = netip.AddrFrom16(destination.As16()) // RFC 8029 §3.4.1.1.1
	}
}

// Steering names a flow by what steers it.
func Steering(number int, byEntropy, ipv6 bool) string {
	var push frame.Push
	var destination netip.Addr
	if Steer(number, byEntropy, ipv6, &push, &destination); byEntropy {
		return push.Entropy.String()
	}
	return destination.String()
}

// Found is the way that one flow goes.
type Found struct {
	// Answered goes as far as routers answer. Where that is short of the egress,
	// Route adds the hop that should have come next, if that can be told.
	Answered, Route probe.Route
	Whole           bool
	hops            []*probe.Answer
}

// Search returns the ways of at least the first so many flows, by their numbers.
func (p *Prober) Search(ctx context.Context, byEntropy bool, least int) ([]Found, error) {
	var found []Found
	for len(found) < max(least, 1) || len(found) < maxFlows && !thorough(found) {
		flows := make([]*flow, batch)
		for i := range flows {
			flows[i] = p.newFlow()
			Steer(len(found)+i, byEntropy, p.target.Source.Is6(), &flows[i].branch.Push, &flows[i].destination)
		}
		if err := p.trace(ctx, flows, func(*probe.Answer) error { return nil }); err != nil {
			return nil, err
		}
		for _, f := range flows {
			found = append(found, f.found())
		}
	}
	reached := reachedBy(found)
	for i := range found {
		if missed := found[i].missed(reached); len(missed) == 1 {
			found[i].Route = append(slices.Clip(found[i].Answered), probe.Hop{Interface: missed[0]})
		}
	}
	return found, nil
}

func (f *flow) found() Found {
	var route probe.Route
	for _, a := range f.hops[:len(f.hops)-f.silent] {
		route = append(route, probe.Hop{Router: a.From, Interface: a.Interface})
	}
	return Found{Answered: route, Route: route, Whole: f.hops[len(f.hops)-1].Egress, hops: f.hops}
}

// way is a router's downstream.
type way struct{ router, downstream netip.Addr }

// reachedBy returns the ways that some flow was seen to take.
func reachedBy(found []Found) map[way]bool {
	reached := map[way]bool{}
	for _, f := range found {
		for i := 1; i < len(f.Answered); i++ {
			from, to := f.Answered[i-1].Router, f.Answered[i]
			reached[way{from, to.Router}], reached[way{from, to.Interface}] = true, true
		}
	}
	return reached
}

// missed returns the downstreams that no flow reached, of the router where this one ends early.
func (f *Found) missed(reached map[way]bool) (missed []netip.Addr) {
	if f.Whole || len(f.Answered) == 0 {
		return nil
	}
	last := f.hops[len(f.Answered)-1]
	for _, d := range last.Downstreams {
		if !reached[way{last.From, d.Address}] {
			missed = append(missed, d.Address)
		}
	}
	return missed
}

func thorough(found []Found) bool {
	routes, told, taken := map[string]bool{}, map[netip.Addr]int{}, map[netip.Addr]map[probe.Hop]bool{}
	for _, f := range found {
		routes[f.Route.String()] = true
		for i, a := range f.hops[:len(f.hops)-1] {
			if taken[a.From] == nil {
				taken[a.From] = map[probe.Hop]bool{}
			}
			told[a.From] = max(told[a.From], len(a.Downstreams))
			taken[a.From][probe.Hop{Router: f.hops[i+1].From, Interface: f.hops[i+1].Interface}] = true
		}
	}
	for router, n := range told {
		if len(taken[router]) < n {
			return false
		}
	}
	return len(found) >= flowsPerPath*len(routes)
}

func (p *Prober) tracePaths(ctx context.Context, byEntropy bool, emit func(probe.Event) error) error {
	found, err := p.Search(ctx, byEntropy, 1)
	if err != nil {
		return err
	}
	var paths []*probe.Path
	byRoute := map[string]*probe.Path{}
	for number, f := range found {
		route := f.Route.String()
		if byRoute[route] == nil {
			byRoute[route] = &probe.Path{Steering: Steering(number, byEntropy, p.target.Source.Is6()), Whole: f.Whole, Hops: f.hops}
			paths = append(paths, byRoute[route])
		}
		byRoute[route].Flows++
	}
	for _, path := range paths {
		if err := emit(probe.Event{Path: path}); err != nil {
			return err
		}
	}
	return nil
}
