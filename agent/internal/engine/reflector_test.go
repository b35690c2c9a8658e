package engine

import (
	"net/netip"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

func TestInitiatorsAndTheirReflectorAllocateNothing(t *testing.T) {
	e, _, step := mirrored(0, nil)
	near, far := netip.MustParseAddr("192.0.2.1"), netip.AddrPortFrom(netip.MustParseAddr("192.0.2.2"), bfd.PortSeamless)
	e.SetReflector(&Reflector{Discriminators: []bfd.Discriminator{7}, RequiredMinRx: time.Millisecond, Rate: 20000}, func(o Origin, _ bool) {
		e.SetWayBack(o, frame.Routed(far, netip.AddrPortFrom(o.From, 0), 0))
	})
	for i := range uint16(100) {
		e.Add(bfd.Discriminator(i+1), fsm.Initiator, &Spec{
			Config: fsm.Config{DesiredMinTx: 50 * time.Millisecond, DetectMult: 3, Reflector: 7}, Loss: Loss{Count: true},
			Send: frame.Routed(netip.AddrPortFrom(near, bfd.FirstSourcePort+i), far, 0), Accept: Accept{Via: ViaReflector},
		})
	}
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
		if loss := s.Loss.Load(); s.report.State != bfd.Up || loss.Received < 90 || loss.Lost > 0 {
			t.Fatalf("%+v with %+v", s.report, loss)
		}
	}
}
