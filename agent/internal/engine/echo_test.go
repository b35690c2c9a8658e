package engine

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

const echoInterval = 300 * time.Millisecond

var loopbackSource, linkSource = netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8:100::1")

// forwarder is a port whose neighbour returns the echoes from some sources, and the engine behind it.
type forwarder struct {
	frame.Port
	*testing.T
	engine  *Engine
	session *Session

	returns []netip.Addr
	// sent has the source of each echo.
	sent    []netip.Addr
	waiting [][]byte
}

func echoSpec() *Spec {
	from := func(source netip.Addr) frame.Wrapping {
		return frame.Looped(netip.AddrPortFrom(source, 50000), linkSource, frame.Neighbour{Ifindex: 1})
	}
	return &Spec{
		Config: fsm.Config{DesiredMinTx: echoInterval, RequiredMinRx: echoInterval, DetectMult: 3},
		Send:   from(loopbackSource), Fallback: new(from(linkSource)), Accept: Accept{Via: ViaEcho},
	}
}

func newForwarder(t *testing.T, returns ...netip.Addr) *forwarder {
	f := &forwarder{T: t, returns: returns}
	f.engine = New(f, new(drop.Counters))
	f.engine.SetLocal(&frame.Local{Echoes: true})
	return f
}

func startEcho(t *testing.T, returns ...netip.Addr) *forwarder {
	f := newForwarder(t, returns...)
	f.session = f.engine.Add(1, fsm.Echo, echoSpec())
	f.await(bfd.Up, 3*time.Second)
	return f
}

func (f *forwarder) Wake() {}

func (f *forwarder) Write(frames []frame.Out) {
	for _, out := range frames {
		var ip ipudp.Header
		if _, err := ip.Parse(out.Data); err != nil {
			f.Fatal(err)
		}
		f.sent = append(f.sent, ip.Src)
		if slices.Contains(f.returns, ip.Src) {
			f.waiting = append(f.waiting, forwarded(out.Data))
		}
	}
}

func forwarded(packet []byte) []byte {
	const hopLimitAt = 7
	packet = slices.Clone(packet)
	packet[hopLimitAt]--
	return packet
}

func (f *forwarder) Read(_ time.Time, each func(*frame.In)) time.Duration {
	waiting := f.waiting
	f.waiting = nil
	for _, data := range waiting {
		each(&frame.In{Data: data, Ifindex: 1})
	}
	return 0
}

func (f *forwarder) step() bfd.State {
	e := f.engine
	e.now = e.now.Add(tick)
	e.turn(time.Time{}, e.gather, e.expire)
	return f.session.report.State
}

func (f *forwarder) await(state bfd.State, limit time.Duration) {
	f.Helper()
	for range limit / tick {
		if f.step() == state {
			return
		}
	}
	f.Fatalf("after %v the echo is %v, not %v", limit, f.session.report.State, state)
}

func (f *forwarder) staysUp(d time.Duration) {
	f.Helper()
	for range d / tick {
		if state := f.step(); state != bfd.Up {
			f.Fatalf("the echo is %v", state)
		}
	}
}

func (f *forwarder) sendsOnlyFrom(want netip.Addr) {
	f.Helper()
	f.sent = nil
	f.staysUp(5 * time.Second)
	if got := slices.Compact(f.sent); !slices.Equal(got, []netip.Addr{want}) || f.session.report.Peer != want {
		f.Fatalf("the echo sends from %v and reports %v, want %v", got, f.session.report.Peer, want)
	}
}

func TestAnEchoChangesItsSourceWithoutFalling(t *testing.T) {
	f := startEcho(t, loopbackSource, linkSource)
	f.sendsOnlyFrom(loopbackSource)
	for _, source := range []netip.Addr{linkSource, loopbackSource, linkSource} {
		f.returns = []netip.Addr{source}
		f.staysUp(4 * echoInterval)
		f.sendsOnlyFrom(source)
	}
}

func TestAnEchoFallsOneIntervalLateIfNeitherSourceComesBack(t *testing.T) {
	for _, source := range []netip.Addr{loopbackSource, linkSource} {
		f := startEcho(t, source)
		f.sendsOnlyFrom(source)
		f.returns = nil
		f.await(bfd.Down, 4*echoInterval+5*tick)
	}
}

func TestRFC5881_4_AnEchoComesUpFromTheLoopbackWheneverItCan(t *testing.T) {
	for outage := time.Duration(0); outage < 4*time.Second; outage += 250 * time.Millisecond {
		f := startEcho(t, linkSource)
		f.returns = nil
		f.await(bfd.Down, 5*time.Second)
		for range outage / tick {
			f.step()
		}
		f.returns = []netip.Addr{loopbackSource, linkSource}
		f.await(bfd.Up, 2*time.Second)
		f.sendsOnlyFrom(loopbackSource)
	}
}

func TestAnAdoptedEchoKeepsItsSource(t *testing.T) {
	f, spec := newForwarder(t, linkSource), echoSpec()
	sent := bfd.Packet{State: bfd.Up, DetectMult: 3, MyDiscriminator: 1, YourDiscriminator: 1, DesiredMinTx: time.Second, RequiredMinRx: time.Second}
	heard := frame.In{Data: forwarded(spec.Fallback.Append(nil, sent.Append(nil))), Ifindex: 1}
	f.session = f.engine.Adopt(1, fsm.Echo, spec, &Memo{Sent: sent, Heard: heard})
	f.sendsOnlyFrom(linkSource)
}
