//go:build interop && linux

package interop

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// It is not parallel, so that its load falls on no other test.
func TestSessionsSurviveABusyAgent(t *testing.T) {
	rig.Once(t)
	const added, echoRate = 2000, 1000
	p := newPair(t)
	atA, atZ := everyKind(p.a, p.z, ipv4), everyKind(p.z, p.a, ipv4)
	atA.limits, atZ.egress = fmt.Sprint("echo-rate: ", echoRate), "enabled: true"
	a, z := startAgent(t, p.a, atA), startAgent(t, p.z, atZ)
	upAtA, upAtZ := a.await(kinds, isUp), z.await(kinds, isUp)

	t.Log("a flood of echo requests")
	flood(t, p)
	a.holds(upAtA)
	if state := a.ShowAgent(); state.Dropped("echo-rate-limit") == 0 || state.Judged(codeEgress) < echoRate {
		t.Errorf("some of the flood should be answered, and some dropped: %+v", state)
	}

	t.Log("a big commit")
	for i := range added {
		l := lsp{name: fmt.Sprint("added-", i), family: ipv6}
		atA.ingress = append(atA.ingress, l.ingress(p.a, p.z, "local-multiplier: 5"))
	}
	a.apply(atA)
	all := a.await(kinds+added, isUp)

	t.Log("large Gets")
	var readers errgroup.Group
	readers.SetLimit(4)
	for range 12 {
		readers.Go(func() error {
			_, err := a.Get("/", gnmi.GetRequest_ALL)
			return err
		})
	}
	rig.Check(t, readers.Wait())
	a.holds(append(upAtA, all[len(all)-1]))
	z.holds(upAtZ)
	a.await(kinds+added, func(s rig.Session) bool { return isUp(s) && s.DownCount == 0 })
}

// flood has z send a bounded number of good echo requests to a, spread over more
// than a detection time.
func flood(t *testing.T, p *pair) {
	const requests, perSecond = 60_000, 20_000
	var socket int
	rig.Check(t, p.z.Do(func() (err error) {
		socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	defer unix.Close(socket)

	index, _ := p.z.Interface("eth0")
	_, mac := p.a.Interface("eth0")
	const etherTypeMPLS, label100 = "\x88\x47", "\x00\x06\x41\xff"
	to := &unix.SockaddrLinklayer{Ifindex: index, Protocol: binary.NativeEndian.Uint16([]byte(etherTypeMPLS)), Halen: uint8(len(mac))}
	copy(to.Addr[:], mac)
	header := ipudp.Header{
		Src: netip.MustParseAddr(p.z.loopback(ipv4)), Dst: netip.MustParseAddr("127.0.0.1"),
		SrcPort: 9, DstPort: lspping.Port, TTL: 1,
	}
	request := lspping.Message{
		Header: lspping.Header{Type: lspping.Request, ReplyMode: lspping.ReplyUDP, Sent: lspping.NewTimestamp(time.Now())},
		FECs:   []lspping.FEC{lspping.LDP{Prefix: netip.MustParsePrefix(p.a.prefix(ipv4))}},
	}
	frame := header.Append([]byte(label100), request.Append(nil))

	pace := rate.NewLimiter(perSecond, perSecond/10)
	for range requests {
		rig.Check(t, pace.Wait(t.Context()))
		rig.Check(t, unix.Sendto(socket, frame, 0, to))
	}
}
