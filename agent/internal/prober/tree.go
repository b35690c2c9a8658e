package prober

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// treeTrace shows who answers at each distance from the head (RFC 6425 §4.3).
type treeTrace struct {
	*Prober
	// levels has the TTL of each request, by its sequence number. A reply may come after the
	// trace has moved on.
	levels map[uint32]level
	// last is the latest request.
	last *shot

	heard map[netip.Addr]bool
	// fresh are the answers that have yet to be given out.
	fresh []*probe.Answer
	// answered counts the routers at each TTL, and announced the branches that are said to lead there.
	answered, announced map[int]int
	// unsure is set once a router has been silent, which may have branches that nobody announces.
	unsure bool
	// unheard has the tails that have not answered.
	unheard map[netip.Addr]bool
	// mappings are those of all replies.
	mappings []lspping.Mapping
}

type level struct {
	*shot
	ttl int
}

func (p *Prober) newTreeTrace() *treeTrace {
	t := &treeTrace{
		Prober: p, levels: map[uint32]level{}, heard: map[netip.Addr]bool{}, unheard: map[netip.Addr]bool{},
		answered: map[int]int{}, announced: map[int]int{1: len(p.target.Branches)},
	}
	for _, tail := range p.target.Tails {
		t.unheard[tail] = true
	}
	return t
}

func (t *treeTrace) run(ctx context.Context, emit func(*probe.Answer) error) error {
	for ttl, silent := 1, 0; ttl <= t.maxTTL && silent < maxSilent && !t.whole(); ttl++ {
		if err := t.askLevel(ctx, ttl); err != nil {
			return err
		}
		if silent++; len(t.fresh) > 0 {
			silent = 0
		}
		if err := t.giveOut(emit); err != nil {
			return err
		}
		if t.last.sent.IsZero() {
			a := t.last.lost()
			a.TTL = ttl
			return emit(a)
		}
	}

	// A router may have more branches than it has announced.
	if err := t.gather(ctx, t.whole); err != nil {
		return err
	}
	if err := t.giveOut(emit); err != nil {
		return err
	}
	for _, tail := range slices.SortedFunc(maps.Keys(t.unheard), netip.Addr.Compare) {
		if err := emit(&probe.Answer{Lost: true, From: tail}); err != nil {
			return err
		}
	}
	return nil
}

// whole reports whether every tail has answered, which ends a trace (RFC 6425 §4.3.1).
func (t *treeTrace) whole() bool { return len(t.target.Tails) > 0 && len(t.unheard) == 0 }

// askLevel asks the routers at one distance. It asks twice if one is missing that was announced.
func (t *treeTrace) askLevel(ctx context.Context, ttl int) error {
	missing := func() bool { return !t.whole() && t.answered[ttl] < t.announced[ttl] }
	complete := func() bool { return t.whole() || !t.unsure && t.announced[ttl] > 0 && !missing() }
	for try := 0; try == 0 || try == 1 && missing(); try++ {
		t.last = t.levelShot(ttl)
		if err := t.send(ctx, t.last); err != nil {
			return err
		}
		t.levels[t.last.message.Sequence] = level{t.last, ttl}
		if err := t.gather(ctx, complete); err != nil {
			return err
		}
	}
	t.unsure = t.unsure || missing()
	return nil
}

// levelShot asks for the downstreams of all (RFC 6425 §4.3.4), and only of those where the TTL runs out (§4.3.2).
func (t *treeTrace) levelShot(ttl int) *shot {
	s := t.wholeShot()
	s.message.Flags |= lspping.OnlyOnTTLExpiry
	s.message.Mappings = []lspping.Mapping{asking(lspping.Mapping{Interface: lspping.AllRouters(s.destination.Is6())})}
	for i := range s.branches {
		s.branches[i].Push.TTLs = treeTTLs(t.target.FECs[0], s.branches[i].Push.Labels, uint8(ttl))
	}
	return s
}

// treeTTLs gives the TTL to the label that is replicated. Any above a Replication-SID are those of a
// unicast path, which the request has to cross unseen (RFC 9961 §3.1.3).
func treeTTLs(fec lspping.FEC, labels mpls.Stack, ttl uint8) []uint8 {
	const full = 255
	above := 0
	if _, sr := fec.(lspping.SRTree); sr {
		for i, label := range labels {
			if label >= mpls.FirstOrdinary {
				above = i
			}
		}
	}
	return append(slices.Repeat([]uint8{full}, above), ttl)
}

// gather takes replies until there are enough, or the last request's time is up.
func (t *treeTrace) gather(ctx context.Context, enough func() bool) error {
	deadline := time.After(time.Until(t.last.sent.Add(t.timeout)))
	for !enough() {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-deadline:
			return nil
		case reply := <-t.line.Replies():
			t.take(reply)
		}
	}
	return nil
}

// take keeps each router's first reply.
func (t *treeTrace) take(r Reply) {
	asked, ours := t.levels[r.Sequence]
	if !ours || t.heard[r.From] {
		return
	}
	t.heard[r.From] = true
	delete(t.unheard, r.From)
	t.answered[asked.ttl]++
	t.announced[asked.ttl+1] += len(r.Mappings)
	t.mappings = append(t.mappings, r.Mappings...)

	a := asked.answer(r)
	a.TTL = asked.ttl
	t.fresh = append(t.fresh, a)
}

func (t *treeTrace) giveOut(emit func(*probe.Answer) error) error {
	answers := t.fresh
	t.fresh = nil
	slices.SortStableFunc(answers, func(a, b *probe.Answer) int {
		return cmp.Or(cmp.Compare(a.TTL, b.TTL), a.From.Compare(b.From))
	})
	for _, a := range answers {
		if err := emit(a); err != nil {
			return err
		}
	}
	return nil
}
