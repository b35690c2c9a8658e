package report

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

func TestReportsLoseNothingAndShareTheRest(t *testing.T) {
	rr := NewReporter()
	shared := map[*bus.Session]bool{}
	for i := range uint32(3) {
		text := func(what string) string { return fmt.Sprint(what, i) }
		addr := func(n byte) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, n, byte(i)}) }
		s := bus.Session{
			Kind: bus.LSPIngress, State: bus.Up, Interface: "eth0", Timers: bus.Timers{Multiplier: 3},
			Name: text("name"), FEC: text("fec"), Labels: text("1"), Binding: text("binding"), LastChange: time.Unix(int64(i), 0),
			LocalAddress: addr(1), RemoteAddress: addr(2), NextHop: addr(3), Verification: bus.Verification{Result: bus.Verified, Responder: addr(4)},
			LocalDiscriminator: 10 + i, RemoteDiscriminator: 20 + i, DownCount: 30 + i, SourcePort: uint16(40 + i),
		}
		shared[rr.Report(s).Session] = true
		if got := rr.Report(s).Whole(new(bus.Session)); *got != s {
			t.Errorf("got  %+v\nwant %+v", *got, s)
		}
	}
	if len(shared) != 1 {
		t.Errorf("sessions that are alike have %d shared parts", len(shared))
	}
	for i := range 2 * maxShared {
		rr.Override(rr.Report(bus.Session{Interface: fmt.Sprint(i)}), AgentUnheard)
	}
	if len(rr.overridden) > maxShared {
		t.Errorf("%d are remembered", len(rr.overridden))
	}
}
