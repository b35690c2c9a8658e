package control

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func triedTree(h *tree.Head) { h.TailTimeout, h.SizeInterval = tailTimeout, time.Minute }

func ofTrial(p *packet) bool { return p.isEcho() && p.echo().Pad != nil }

func (r *router) wantTailSize(tree string, id byte, expected, largest uint32) {
	r.sim.Helper()
	name := fmt.Sprintf("%s tail 192.0.2.%d", tree, id)
	if got := r.named(name).Measured.Size; got != (bus.Size{Expected: expected, Largest: largest}) {
		r.sim.Fatalf("%s has %+v, want %d of %d", name, got, largest, expected)
	}
}

func TestAHoleInABranchIsFoundForItsTailAlone(t *testing.T) {
	simulate(t, func(s *sim) {
		active, quiet := s.start(2, config(tailOf(mldp))), s.start(3, config(tailOf(mldp, silent)))
		head := s.start(1, config(headOf(mldp, []byte{2, 3}, triedTree)))
		s.pass(20 * time.Second)
		head.wantTailSize("tv", 2, 1500, 1500)
		head.wantTailSize("tv", 3, 1500, 1500)

		s.cut(holeInto(3, 1397))
		s.pass(findHole)
		head.wantTailSize("tv", 2, 1500, 1500)
		head.wantTailSize("tv", 3, 1500, 1397)
		s.cut(nil)
		s.pass(11 * time.Second)
		head.wantTailSize("tv", 3, 1500, 1500)
		active.wantUp(1, 0)
		quiet.wantUp(1, 0)

		head.Apply(config(headOf(mldp, []byte{2, 3}, polling)))
		head.wantTailSize("tv", 2, 0, 0)
		s.forget()
		s.pass(2 * time.Minute)
		if n := len(s.sent(1, ofTrial)); n > 0 {
			s.Errorf("it has sent %d more requests", n)
		}
	})
}

// channels runs so many trees from router 1 through router 9, which copies them to some tails.
func channels(s *sim, count int, tails []byte, group string) *router {
	heads, leaves := config(), config()
	slow := spec.Params{DesiredMinTx: time.Second, RequiredMinRx: time.Second, Multiplier: 3}
	for i := range count {
		name, label := fmt.Sprint("ch", i), treeLabel+mpls.Label(i)
		fec := lspping.MLDP{Root: mldp.Root, Opaque: lspping.GenericLSPID(uint32(i))}
		heads.Heads[name] = config(headOf(fec, tails, triedTree, func(h *tree.Head) {
			h.Params, h.Branches, h.SizeGroup = slow, []spec.Path{branch(9, label)}, group
		})).Heads["tv"]
		tailOf(fec, func(t *tree.Tail) { t.Name, t.Labels = name, mpls.Stack{label} })(leaves)
	}
	s.copies = map[byte][]byte{9: tails}
	for _, id := range tails {
		s.start(id, leaves)
	}
	return s.start(1, heads)
}

func TestChannelsWithTheSameLinksAndTailsBehindOneHoleShareTheirPackets(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		const count = 10
		tails := []byte{2, 3, 4, 5, 6, 7}
		head := channels(s, count, tails, "sites")
		wantAll := func(largest func(tail byte) uint32) {
			for i := range count {
				for _, id := range tails {
					head.wantTailSize(fmt.Sprint("ch", i), id, 1500, largest(id))
				}
			}
		}
		s.pass(30 * time.Second)
		wantAll(func(byte) uint32 { return 1500 })
		s.forget()
		s.pass(3 * time.Minute)
		if n := len(s.sent(1, ofTrial)); n < 3 || n > 4 {
			s.Errorf("in three minutes it sent %d requests", n)
		}

		edges := map[byte]uint32{2: 1400, 3: 1400, 4: 1400, 5: 1400, 6: 1500, 7: 1500}
		cutAt := func(edges map[byte]uint32) {
			s.cut(func(p *packet) bool { return edges[p.to] > 0 && p.size() > int(edges[p.to]) })
		}
		cutAt(edges)
		s.forget()
		s.pass(findHole)
		wantAll(func(tail byte) uint32 { return edges[tail] })
		if n := len(s.sent(1, ofTrial)); n > 250 {
			s.Errorf("it sent %d requests, which is more than one search takes", n)
		}

		edges = map[byte]uint32{2: 1500, 3: 1400, 4: 1400, 5: 1400, 6: 1201, 7: 1500}
		cutAt(edges)
		s.pass(findHole)
		wantAll(func(tail byte) uint32 { return edges[tail] })
	})
}

func TestTreesOfNoGroupAreEachTriedWithinTheRateOfReplies(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		const count = 12
		tails := []byte{2, 3, 4, 5, 6, 7}
		s.cut(holeInto(9, 1400))
		head := channels(s, count, tails, "")
		s.pass(findHole)
		for i := range count {
			head.wantTailSize(fmt.Sprint("ch", i), 7, 1500, 1400)
		}
		asked := map[int64]int{}
		for _, p := range s.sent(1, ofTrial) {
			if asked[p.at.Unix()] += len(tails); asked[p.at.Unix()] > 500+50+len(tails) {
				s.Fatalf("in one second it asked for %d replies", asked[p.at.Unix()])
			}
		}
	})
}

func TestAnMTUThatARouterOfATreeGivesIsNoHoleAndHidesNone(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.cut(func(p *packet) bool { return holeInto(2, 1500)(p) || holeInto(3, 4000)(p) })
		s.start(2, config(tailOf(mldp)))
		s.start(3, config(tailOf(mldp)))
		s.start(4, config(switching(300, towards(2, mpls.Stack{treeLabel}))))
		head := s.adopt(1, config(headOf(mldp, []byte{2, 3}, triedTree, func(h *tree.Head) { h.Branches[0] = branch(4, 300) })), nil, withMTU(9000))
		for range 2 * 60 {
			s.pass(time.Second)
			for _, record := range head.sessions() {
				if size := record.Measured.Size; record.RemoteAddress == addr("192.0.2.2") && size.Largest < size.Expected {
					s.Fatalf("it shows a hole: %+v", size)
				}
			}
		}
		head.wantTailSize("tv", 2, 1500, 1500)
		head.wantTailSize("tv", 3, 9000, 4000)
	})
}

func TestLossAndACutAreNoHoleInATree(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		tails := []byte{2, 3, 4, 5}
		head := channels(s, 1, tails, "")
		s.pass(30 * time.Second)
		for _, lose := range []func(*packet) bool{
			func(p *packet) bool { return p.isEcho() && rand.Float64() < 0.25 },
			func(p *packet) bool { return slices.Contains(tails[:2], p.to) },
		} {
			s.cut(lose)
			for range 60 {
				s.pass(3 * time.Second)
				for _, id := range tails {
					head.wantTailSize("ch0", id, 1500, 1500)
				}
			}
		}
	})
}
