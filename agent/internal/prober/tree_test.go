package prober

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// orchard is a line to this tree, whose tails are 3, 4 and 6:
//
//	head - 1 - 2 - 3 - 4
//	        \- 5 - 6
type orchard struct {
	// cut is a router that gets nothing, mute one that does not answer, and slow one that takes its time.
	cut, mute, slow int
	// unlucky loses its first reply, and terse does not name its branches.
	unlucky, terse int

	replies  chan Reply
	requests []*lspping.Message
	ttls     [][]uint8
}

var (
	children = map[int][]int{1: {2, 5}, 2: {3}, 3: {4}, 5: {6}}
	leaves   = []int{3, 4, 6}
)

func (o *orchard) Replies() <-chan Reply { return o.replies }

func (o *orchard) Send(_ context.Context, w frame.Wrapping, m *lspping.Message) (time.Time, error) {
	var ttls []uint8
	for entry := range slices.Chunk([]byte(w.Lead), mpls.EntrySize) {
		ttls = append(ttls, mpls.ReadEntry(entry).TTL)
	}
	o.requests, o.ttls = append(o.requests, m), append(o.ttls, ttls)
	o.reach(1, slices.Min(ttls), m)
	return time.Now(), nil
}

func (o *orchard) reach(router int, ttl uint8, m *lspping.Message) {
	switch {
	case router == o.cut:
	case ttl > 1:
		for _, child := range children[router] {
			o.reach(child, ttl-1, m)
		}
	case router == o.unlucky:
		o.unlucky = 0
	case router != o.mute:
		reply := &lspping.Message{Header: m.Header}
		reply.Type, reply.Code = lspping.Reply, lspping.LabelSwitched
		if slices.Contains(leaves, router) {
			reply.Code = lspping.Egress
		}
		for _, child := range children[router] {
			if router != o.terse {
				reply.Mappings = append(reply.Mappings, towards(child))
			}
		}
		delay := time.Millisecond
		if router == o.slow {
			delay = 300 * time.Millisecond
		}
		time.AfterFunc(delay, func() { o.replies <- Reply{Message: reply, From: routerAt(router), At: time.Now()} })
	}
}

func (o *orchard) prober(fec lspping.FEC, labels ...mpls.Label) *Prober {
	o.replies = make(chan Reply, batch)
	target := Target{
		Tree: true, FECs: []lspping.FEC{fec}, Source: routerAt(99), Destination: netip.MustParseAddr("127.0.0.1"),
		Branches: []Branch{{Push: frame.Push{Labels: labels}, Mapping: towards(1)}},
	}
	for _, leaf := range leaves {
		target.Tails = append(target.Tails, routerAt(leaf))
	}
	return New(o, target)
}

var mldp = lspping.MLDP{Root: routerAt(99), Opaque: lspping.GenericLSPID(1)}

func TestRFC6425_4_3_ATreeIsTracedLevelByLevel(t *testing.T) {
	for name, c := range map[string]struct {
		tree orchard
		want string
		// waits is how many timeouts it takes.
		waits time.Duration
	}{
		"whole":                   {orchard{}, "1:8>> 2:8> 5:8> 3:3> 6:3 4:3", 0},
		"cut in a chain":          {orchard{cut: 3}, "1:8>> 2:8> 5:8> 6:3 3* 4*", 5},
		"cut at the head":         {orchard{cut: 1}, "3* 4* 6*", 4},
		"a silent router":         {orchard{mute: 2}, "1:8>> 5:8> 3:3> 6:3 4:3", 3},
		"a lost reply":            {orchard{unlucky: 6}, "1:8>> 2:8> 5:8> 3:3> 6:3 4:3", 1},
		"a branch that is unsaid": {orchard{terse: 5, slow: 6}, "1:8>> 2:8> 5:8 3:3> 4:3 6:3", 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			got := traceOf(t, c.tree.prober(mldp, 500))
			if waits := time.Since(began) / time.Second; got != c.want || waits != c.waits {
				t.Errorf("%s: got %s after %d timeouts, want %s after %d", name, got, waits, c.want, c.waits)
			}
			for _, m := range c.tree.requests {
				asked := m.Mappings[0]
				if m.Flags&lspping.OnlyOnTTLExpiry == 0 || asked.Old || asked.Interface != lspping.AllRouters(false) {
					t.Fatalf("%s: it asks with %+v", name, m)
				}
			}
		})
	}
}

func TestRFC9961_3_1_3_ATraceCrossesAUnicastPathUnseen(t *testing.T) {
	for fec, want := range map[lspping.FEC]string{lspping.SRTree{Root: routerAt(99)}: "[255 255 2]", mldp: "[2 255 255]"} {
		synctest.Test(t, func(t *testing.T) {
			var tree orchard
			traceOf(t, tree.prober(fec, 16005, 16006, 500))
			if got := fmt.Sprintf("%d", tree.ttls[1]); got != want {
				t.Errorf("%v: the second request has the TTLs %s, want %s", fec, got, want)
			}
		})
	}
}
