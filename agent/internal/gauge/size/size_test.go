package size

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

const least = 104

// line is a path whose first interface takes limit, and which carries up to mtu.
type line struct {
	limit, mtu int
	// told is the MTU that a router gives when it is asked, and unheard how often its reply is lost first.
	told, unheard int
	lose          func(size int) bool
	sent          int
}

func (l *line) Limit() int { return l.limit }

func (l *line) Ask() (bool, error) {
	if l.unheard > 0 {
		l.unheard--
		return false, nil
	}
	if l.told > 0 {
		l.limit = min(l.limit, l.told)
	}
	return true, nil
}

func (l *line) Send(sizes []int) (arrived []bool, err error) {
	for _, size := range sizes {
		l.sent++
		lost := l.lose != nil && l.lose(size)
		arrived = append(arrived, !lost && size <= l.mtu)
	}
	return arrived, nil
}

func newTrial(l *line, random *rand.Rand) *Trial {
	return &Trial{Line: l, Least: least, Step: 1, Shuffle: random.Shuffle}
}

func seeded() *rand.Rand { return rand.New(rand.NewPCG(9764, 1)) }

func want(t *testing.T, trial *Trial, expected, largest int) {
	t.Helper()
	if got, err := trial.Run(); err != nil || got != (bus.Size{Expected: uint32(expected), Largest: uint32(largest)}) {
		t.Fatalf("it finds %+v, %v; want %d of %d", got, err, largest, expected)
	}
}

func TestASoundPathTakesOnePacket(t *testing.T) {
	l := &line{limit: 1500, mtu: 1500}
	want(t, newTrial(l, seeded()), 1500, 1500)
	if l.sent != 1 {
		t.Errorf("it sent %d", l.sent)
	}
}

func TestEveryHoleIsMeasuredToTheByte(t *testing.T) {
	random := seeded()
	for _, step := range []int{1, 4} {
		for mtu := least; mtu < 1500; mtu++ {
			l := &line{limit: 1500, mtu: mtu}
			trial := newTrial(l, random)
			trial.Step = step
			want(t, trial, 1500, mtu)
			if l.sent > 180 {
				t.Fatalf("finding %d took %d packets", mtu, l.sent)
			}
		}
	}
}

func TestAHoleIsMeasuredOnALossyPathToo(t *testing.T) {
	random, found := seeded(), 0
	for range 1000 {
		got, err := newTrial(&line{limit: 9000, mtu: 1497, lose: func(int) bool { return random.Float64() < 0.2 }}, random).Run()
		if err == nil && got != (bus.Size{Expected: 9000, Largest: 1497}) {
			t.Fatalf("it finds %+v", got)
		}
		if err == nil {
			found++
		}
	}
	if found < 900 {
		t.Errorf("%d of 1000 trials found it", found)
	}
}

func TestLossNeverLooksLikeAHole(t *testing.T) {
	random := seeded()
	n, bad := 0, false
	randomly := func(p float64) func(int) bool { return func(int) bool { return random.Float64() < p } }
	for name, lose := range map[string]func(size int) bool{
		"10%": randomly(0.1), "50%": randomly(0.5), "90%": randomly(0.9),
		"every other": func(int) bool { n++; return n%2 == 1 },
		"a policer":   func(int) bool { n++; return n%8 != 3 },
		"bursts":      func(int) bool { bad = bad != (random.Float64() < 0.1); return bad },
		"bit errors":  func(size int) bool { return random.Float64() > math.Pow(1-3e-4, float64(8*size)) },
	} {
		for range 20000 {
			if got, err := newTrial(&line{limit: 1500, mtu: 1500, lose: lose}, random).Run(); err == nil && got.Largest != 1500 {
				t.Fatalf("%s: it finds %+v", name, got)
			}
		}
	}
}

func TestACutAtAnyMomentGivesNoWrongFigure(t *testing.T) {
	random := seeded()
	for cutAfter := range 200 {
		l := &line{limit: 1500, mtu: 1400}
		l.lose = func(int) bool { return l.sent > cutAfter }
		got, err := newTrial(l, random).Run()
		if !errors.Is(err, ErrUnsure) && got != (bus.Size{Expected: 1500, Largest: 1400}) || l.sent > cutAfter+4*2*pairs {
			t.Fatalf("cut after %d packets, it sends %d and finds %+v, %v", cutAfter, l.sent, got, err)
		}
	}
}

func TestAnHonestMTUIsNoHole(t *testing.T) {
	for unheard := range 2 * asks {
		want(t, newTrial(&line{limit: 9000, mtu: 1500, told: 1500, unheard: unheard}, seeded()), 1500, 1500)
	}
	want(t, newTrial(&line{limit: 9000, mtu: 1400, told: 1500}, seeded()), 1500, 1400)
}

func TestAFarEndThatTakesOnlyWholeWordsIsMeasuredToTheWord(t *testing.T) {
	for _, mtu := range []int{1450, 1402} {
		odd := 0
		l := &line{limit: 1450, mtu: mtu, lose: func(size int) bool {
			odd += size % 4
			return size%4 != 0
		}}
		trial := newTrial(l, seeded())
		trial.Step, trial.Hint, trial.Last = 4, 1300, bus.Size{Expected: 1448, Largest: 1448}
		want(t, trial, 1448, mtu/4*4)
		if mtu == l.limit && odd > 0 {
			t.Error("a sound path was sent a packet that is not whole words")
		}
	}
}

func TestAKnownHoleIsRecheckedWithThreePackets(t *testing.T) {
	recheck := func(l *line) *Trial {
		trial := newTrial(l, seeded())
		trial.Last = bus.Size{Expected: 1500, Largest: 1400}
		return trial
	}
	for _, mtu := range []int{1400, 1500} {
		l := &line{limit: 1500, mtu: mtu}
		want(t, recheck(l), 1500, mtu)
		if l.sent != 3 {
			t.Errorf("with an MTU of %d it sent %d", mtu, l.sent)
		}
	}
	want(t, recheck(&line{limit: 1500, mtu: 1300}), 1500, 1300)
	want(t, recheck(&line{limit: 1500, mtu: 1450}), 1500, 1450)
	want(t, recheck(&line{limit: 1500, mtu: 1400, told: 1400}), 1400, 1400)
}

func TestAHintShortensTheSearchAndCannotMislead(t *testing.T) {
	sent := map[int]int{}
	for _, hint := range []int{0, 1400, 1300, 1450} {
		l := &line{limit: 1500, mtu: 1400}
		trial := newTrial(l, seeded())
		trial.Hint = hint
		want(t, trial, 1500, 1400)
		sent[hint] = l.sent
	}
	if sent[1400] >= sent[0]*2/3 {
		t.Errorf("by hint, it sent %v", sent)
	}
}
