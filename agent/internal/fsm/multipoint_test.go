package fsm

import (
	"errors"
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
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

func TestAReplayedFinalEndsNoNotification(t *testing.T) {
	for _, typ := range digests {
		key := bfd.Key{Type: typ, Secret: "secret"}
		b := newBench(t, Tail, with(keyed(key), func(c *Config) { c.Notify = true }))
		hear := func(state bfd.State, flags bfd.Flags, sequence uint32, want error) {
			t.Helper()
			if err := b.receive(b.packet(state, flags).AppendSigned(nil, &key, sequence)); !errors.Is(err, want) {
				t.Fatalf("%v, sequence number %d: got %v, want %v", typ, sequence, err, want)
			}
		}
		last := uint32(math.MaxUint32 - 3)
		b.says.YourDiscriminator = 0
		hear(bfd.Up, bfd.Multipoint|bfd.Demand, last, nil)
		b.says.YourDiscriminator = ours
		b.silence(time.Minute)
		hear(bfd.Down, bfd.Final, last-1, drop.AuthSequence)
		hear(bfd.Down, bfd.Final, last+1_000_000, drop.AuthSequence) // It is of another run of the head.
		b.take()
		if b.silence(2 * time.Second); len(b.take()) == 0 {
			t.Errorf("%v: the tail has stopped notifying", typ)
		}

		hear(bfd.Down, bfd.Final, last+700, nil)
		b.silence(time.Minute)
		b.wantSilent()
	}
}

func TestAReplayedRecoveryClearsNoRecord(t *testing.T) {
	for _, typ := range digests {
		key := bfd.Key{Type: typ, Secret: "secret"}
		b := newBench(t, Head, with(keyed(key), func(c *Config) { c.Notify, c.MaxTails = true, 2 }))
		b.silence(4 * time.Second)
		tail := func(state bfd.State, flags bfd.Flags, sequence uint32) (TailNews, error) {
			var p bfd.Packet
			whole, err := p.Parse(b.packet(state, flags).AppendSigned(nil, &key, sequence))
			if err != nil {
				t.Fatal(err)
			}
			return b.HearTail(b.now, netip.MustParseAddr("192.0.2.2"), &p, whole)
		}
		if _, err := tail(bfd.Down, bfd.Poll, 100); err != nil {
			t.Fatal(err)
		}
		b.now = b.now.Add(time.Minute)
		if news, err := tail(bfd.Up, bfd.Final, 99); news.Up || !errors.Is(err, drop.AuthSequence) {
			t.Errorf("%v: a replay gives %+v, %v", typ, news, err)
		}
		if news, err := tail(bfd.Up, bfd.Final, 150); !news.Up || err != nil {
			t.Errorf("%v: the recovery gives %+v, %v", typ, news, err)
		}
	}
}
