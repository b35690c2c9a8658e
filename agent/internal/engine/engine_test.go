package engine

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// The engine's behaviour as a whole is tested with the control package.

// mirror is a port that receives what it sends, without allocating.
type mirror struct {
	frame.Port
	frames [4096][128]byte
	sizes  []int
	in     frame.In
	err    error
	// behind, if set, is a backlog that is never read.
	behind time.Duration
}

func (m *mirror) Wake() {}

func (m *mirror) Write(frames []frame.Out) {
	for i := range frames {
		if frames[i].Err = m.err; m.err == nil {
			m.sizes = append(m.sizes, copy(m.frames[len(m.sizes)][:], frames[i].Data))
		}
	}
}

func (m *mirror) Read(_ time.Time, each func(*frame.In)) time.Duration {
	if m.behind > 0 {
		m.sizes = m.sizes[:0]
		return m.behind
	}
	for i := 0; i < len(m.sizes); i++ { //nolint:intrange // Each may write more.
		m.in = frame.In{Data: m.frames[i][:m.sizes[i]], Routed: true}
		each(&m.in)
	}
	m.sizes = m.sizes[:0]
	return 0
}

// mirrored returns an engine with pairs of sessions that talk to each other, and
// a function that runs it for a millisecond.
func mirrored(pairs int, keys *fsm.Keys) (*Engine, *mirror, func()) {
	port := new(mirror)
	e := New(port, new(drop.Counters))
	for i := range 2 * pairs {
		local, peer := netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)}), netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i ^ 1)})
		e.Add(bfd.Discriminator(i+1), fsm.Active, &Spec{
			Config: fsm.Config{DesiredMinTx: 50 * time.Millisecond, RequiredMinRx: 50 * time.Millisecond, DetectMult: 3, Keys: keys},
			Send:   frame.Routed(netip.AddrPortFrom(local, 50000), netip.AddrPortFrom(peer, bfd.PortMultihop), 0),
			Accept: Accept{Key: MultihopKey(0, local, peer), Via: ViaMultihop},
		})
	}
	receive, expire := e.gather, e.expire
	return e, port, func() {
		e.now = e.now.Add(tick)
		e.turn(time.Time{}, receive, expire)
	}
}

func TestSteadySessionsAllocateNothing(t *testing.T) {
	key := bfd.Key{Type: bfd.MeticulousSHA1, Secret: "secret"}
	for _, keys := range []*fsm.Keys{nil, {Send: &key, Accept: []bfd.Key{key}}} {
		e, _, step := mirrored(100, keys)
		second := func() {
			for range 1000 {
				step()
			}
		}
		second()
		if allocs := testing.AllocsPerRun(3, second); allocs > 0 {
			t.Errorf("%v allocations a second", allocs)
		}
		for _, s := range e.sessions {
			if s.report.State != bfd.Up || s.Counters.Received.Load() < 90 {
				t.Fatalf("%+v after %d packets", s.report, s.Counters.Received.Load())
			}
		}
	}
}

// Were each overdue session looked at for each tick that a slow turn took, the next
// turn would be slower still.
func TestALateTurnLooksAtEachSessionOnce(t *testing.T) {
	e, port, step := mirrored(100, nil)
	for range 1000 {
		step()
	}
	port.behind, e.now = time.Second, e.now.Add(time.Second)
	looks := 0
	e.turn(time.Time{}, e.receive, func(s *Session) {
		looks++
		e.expire(s)
	})
	if looks != len(e.sessions) {
		t.Errorf("%d looks at %d sessions", looks, len(e.sessions))
	}
}

func TestSendErrorsAreReportedUnlessAQueueIsFull(t *testing.T) {
	for err, want := range map[error]error{syscall.ENETUNREACH: syscall.ENETUNREACH, syscall.ENOBUFS: nil} {
		e, port, step := mirrored(1, nil)
		port.err = err
		step()
		changes := slices.Collect(e.Changes())
		if got := changes[len(changes)-1].Report.SendError; got != want || e.sessions[1].Counters.SendFailures.Load() != 1 { //nolint:errorlint // It must be this very value.
			t.Errorf("%v is reported as %v", err, got)
		}
	}
}

func TestTheWheelLosesNoTimerAndIsAtMostATickLate(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var w wheel
	var now fsm.Time
	deadlines := make(map[*Session]fsm.Time)
	set := func(s *Session) {
		deadlines[s] = now.Add(time.Duration(1 + random.Int64N(int64(3*slots*tick))))
		w.cancel(s)
		w.fireBy(s, deadlines[s])
	}
	for i := range 200 {
		set(&Session{Discriminator: bfd.Discriminator(i)})
	}
	for fired := 0; fired < 5000; {
		now = w.next()
		w.advance(now, func(s *Session) {
			switch late := now.Sub(deadlines[s]); {
			case late >= tick:
				t.Fatalf("a timer is %v late", late)
			case late < 0:
				w.fireBy(s, deadlines[s]) // It was more than a turn away.
			default:
				fired++
				set(s)
			}
		})
	}
	for s, deadline := range deadlines {
		if deadline <= now.Add(-tick) || s.firesAt == 0 {
			t.Fatal("a timer was lost")
		}
	}
}

func BenchmarkPacket(b *testing.B) {
	e, _, step := mirrored(1000, nil)
	for b.Loop() {
		step()
	}
	var packets uint64
	for _, s := range e.sessions {
		packets += s.Counters.Received.Load()
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(packets), "ns/packet")
}
