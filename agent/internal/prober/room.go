package prober

import (
	"context"
	"math"

	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Room traces an LSP, and returns the largest IP packet that all its routers say they can send on
// beneath their labels. That is math.MaxInt if none says. Complete is set if each has answered.
func (p *Prober) Room(ctx context.Context) (room int, complete bool, err error) {
	room, complete = math.MaxInt, true
	f := p.newFlow()
	for ttl := 1; ttl <= p.maxTTL && !f.over; ttl++ {
		shots, err := p.step(ctx, []*flow{f})
		if err != nil {
			return 0, false, err
		}
		for _, reply := range shots[0].replies {
			for i := range reply.Mappings {
				room = min(room, f.roomIn(&reply.Mappings[i]))
			}
		}
		if f.advance(shots[0], ttl).Lost {
			complete = false
		}
	}
	return room, complete, nil
}

// TreeRooms traces a tree, and returns the largest IP packet that each router says it can send into
// each of its branches.
func (p *Prober) TreeRooms(ctx context.Context) (rooms []int, err error) {
	t, f := p.newTreeTrace(), p.newFlow()
	err = t.run(ctx, func(*probe.Answer) error { return nil })
	for i := range t.mappings {
		if room := f.roomIn(&t.mappings[i]); room != math.MaxInt {
			rooms = append(rooms, room)
		}
	}
	return rooms, err
}

// roomIn takes the labels off a mapping's MTU, which counts them (RFC 8029 §3.4).
func (f *flow) roomIn(m *lspping.Mapping) int {
	if m.MTU == 0 {
		return math.MaxInt
	}
	labels := len(f.branch.Push.Labels)
	if m.Labels != nil {
		labels = len(remaining(m).WithoutEntropy())
	}
	if f.branch.Push.Entropy != 0 {
		labels += 2
	}
	return int(m.MTU) - labels*mpls.EntrySize
}
