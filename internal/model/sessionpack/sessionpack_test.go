package sessionpack

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

func TestPackedSessionsLoseNothingAndShareTheRest(t *testing.T) {
	var packer Packer
	for i := range uint32(3) {
		text := func(what string) string { return fmt.Sprint(what, i) }
		addr := func(n byte) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, n, byte(i)}) }
		want := bus.Session{
			Kind: bus.LSPIngress, State: bus.Up, Interface: "eth0", Timers: bus.Timers{Multiplier: 3},
			Name: text("name"), FEC: text("fec"), Labels: text("1"), Binding: text("binding"), LastChange: time.Unix(int64(i), 0),
			LocalAddress: addr(1), RemoteAddress: addr(2), NextHop: addr(3), Verification: bus.Verification{Result: bus.Verified, Responder: addr(4)},
			LocalDiscriminator: 10 + i, RemoteDiscriminator: 20 + i, DownCount: 30 + i, SourcePort: uint16(40 + i),
		}
		var got bus.Session
		packed := packer.Pack(want)
		packed.Unpack(&got)
		if got != want {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
	}
	if len(packer.shared) != 1 {
		t.Errorf("sessions that are alike have %d shared parts", len(packer.shared))
	}
}

func TestAPackerRemembersABoundedNumberOfParts(t *testing.T) {
	var packer Packer
	for i := range 2*maxShared + 1 {
		packer.Pack(bus.Session{Interface: fmt.Sprint(i)})
	}
	if len(packer.shared) > maxShared {
		t.Errorf("%d are remembered", len(packer.shared))
	}
}
