package fsm

import (
	"net/netip"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

func TestATailThatHearsItsHeadBeforeTheBootstrapStillNotifies(t *testing.T) {
	b := newBench(t, Tail, Config{DetectMult: 3, Notify: true})
	b.says.YourDiscriminator = 0
	b.hear(bfd.Up, bfd.Multipoint|bfd.Demand)
	b.silence(400 * ms)
	if out := b.take(); len(out) != notifyBurst || out[0].YourDiscriminator != theirs {
		t.Errorf("it sent %+v", out)
	}
}

// headBench returns a head that is Up, and a function by which one tail talks to it.
func headBench(t *testing.T) (*bench, func(bfd.State, bfd.Flags) (news bool)) {
	b := newBench(t, Head, with(fast, func(c *Config) { c.Notify, c.MaxTails, c.FinalGap = true, 2, time.Second }))
	b.silence(4 * time.Second)
	return b, func(state bfd.State, flags bfd.Flags) bool {
		p := b.packet(state, flags)
		news, err := b.HearTail(b.now, netip.MustParseAddr("192.0.2.2"), p, p.Append(nil))
		if err != nil {
			t.Fatal(err)
		}
		return news.Address.IsValid()
	}
}

func TestANotificationLongAfterTheLastIsNews(t *testing.T) {
	b, tail := headBench(t)
	first, repeat := tail(bfd.Down, bfd.Poll), tail(bfd.Down, bfd.Poll)
	b.now = b.now.Add(7 * time.Second)
	if later := tail(bfd.Down, bfd.Poll); !first || repeat || !later {
		t.Errorf("news: first %v, repeat %v, later %v", first, repeat, later)
	}
}

func TestAFlappingTailCannotPileUpFinals(t *testing.T) {
	b, tail := headBench(t)
	for range 10 {
		b.now = b.now.Add(time.Second)
		tail(bfd.Down, bfd.Poll)
		tail(bfd.Up, bfd.Final)
	}
	if n := len(b.head.owed); n > 2 {
		t.Errorf("%d Finals are owed", n)
	}
}

func TestRFC8563_6_13_1_AUnicastMinimumOverridesTheTreesUntilTheTailFalls(t *testing.T) {
	b := newBench(t, Tail, Config{DetectMult: 3, Notify: true})
	alongTree := func(flags bfd.Flags) {
		b.says.YourDiscriminator, b.says.RequiredMinRx = 0, 100*ms
		b.hear(bfd.Up, bfd.Multipoint|bfd.Demand|flags)
	}
	alongTree(0)
	b.says.YourDiscriminator, b.says.RequiredMinRx = ours, 0
	b.hear(bfd.Up, 0)
	alongTree(bfd.Poll)
	b.silence(time.Minute)
	b.wantState(bfd.Down, bfd.DetectionExpired)
	b.wantSilent()

	alongTree(0)
	b.silence(400 * ms)
	if out := b.take(); len(out) != notifyBurst {
		t.Errorf("after the next failure it sent %+v", out)
	}
}
