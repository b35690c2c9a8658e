package dataplane

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

func TestICMPsTooBigIsHandedOverAndNoOtherError(t *testing.T) {
	replies, err := Reserve()
	nstest.Must(t, err)
	defer replies.Close()
	const fragmentationNeeded, portUnreachable = 4, 3
	for network, own := range map[string]netip.Addr{"ip4:icmp": netip.MustParseAddr("127.0.0.1"), "ip6:ipv6-icmp": netip.IPv6Loopback()} {
		quote := func(payload string) []byte {
			return (&ipudp.Header{Src: own, Dst: own, SrcPort: replies.Port, DstPort: 3503, TTL: 1}).Append(nil, []byte(payload))
		}
		messages := []icmp.Message{
			{Type: ipv6.ICMPTypeDestinationUnreachable, Code: 4, Body: &icmp.DstUnreach{Data: quote("other")}},
			{Type: ipv6.ICMPTypePacketTooBig, Body: &icmp.PacketTooBig{MTU: 65000, Data: quote("request")}},
		}
		if own.Is4() {
			messages = []icmp.Message{
				{Type: ipv4.ICMPTypeDestinationUnreachable, Code: portUnreachable, Body: &icmp.DstUnreach{Data: quote("other")}},
				{Type: ipv4.ICMPTypeDestinationUnreachable, Code: fragmentationNeeded, Body: &icmp.PacketTooBig{MTU: 65000, Data: quote("request")}},
			}
		}
		conn, err := net.Dial(network, own.String())
		nstest.Must(t, err)
		for _, m := range messages {
			b, err := m.Marshal(nil)
			nstest.Must(t, err)
			_, err = conn.Write(b)
			nstest.Must(t, err)
		}
		conn.Close()

		told := map[string]int{}
		for deadline := time.Now().Add(time.Minute); len(told) == 0 && time.Now().Before(deadline); time.Sleep(time.Millisecond) {
			Host{Replies: replies}.TooBig(func(payload []byte, mtu int) { told[string(payload)] = mtu })
		}
		if len(told) != 1 || told["request"] != 65000 {
			t.Errorf("%s: it hands over %v", network, told)
		}
	}
}

func TestAHeldPortIsTakenUntilItIsReleased(t *testing.T) {
	for range 2 {
		release, err := Host{}.HoldPort(862)
		nstest.Must(t, err)
		if _, err := (Host{}).HoldPort(862); !errors.Is(err, unix.EADDRINUSE) {
			t.Errorf("holding it twice gives %v", err)
		}
		release()
	}
}
