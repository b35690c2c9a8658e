//go:build bench

package bench

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

const stormTails = 5000

// crowd plays all the tails of a tree on one packet socket. Their addresses are in
// 198.19.0.0/16, which the head routes to it.
type crowd struct {
	b    *testing.B
	fd   int
	head unix.SockaddrLinklayer
}

func bigEndian(v uint16) uint16 { return binary.NativeEndian.Uint16([]byte{byte(v >> 8), byte(v)}) }

func newCrowd(b *testing.B, node *rig.Node, head net.HardwareAddr) *crowd {
	index, _ := node.Interface("eth0")
	c := &crowd{b: b, head: unix.SockaddrLinklayer{Protocol: bigEndian(ipudp.EtherTypeIPv4), Ifindex: index, Halen: 6}}
	copy(c.head.Addr[:], head)
	rig.Check(b, node.Do(func() (err error) {
		c.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, int(bigEndian(unix.ETH_P_ALL)))
		return err
	}))
	b.Cleanup(func() { unix.Close(c.fd) })
	rig.Check(b, errors.Join(
		unix.SetsockoptInt(c.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 64<<20),
		unix.SetsockoptInt(c.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
		unix.SetsockoptInt(c.fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.SetsockoptTimeval(c.fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 10}),
	))
	return c
}

func tailAddress(i int) netip.Addr { return netip.AddrFrom4([4]byte{198, 19, byte(i >> 8), byte(i)}) }

func (c *crowd) notify(tail int) {
	p := bfd.Packet{
		State: bfd.Down, Diagnostic: bfd.DetectionExpired, Flags: bfd.Poll, DetectMult: 3,
		MyDiscriminator: bfd.Discriminator(tail + 1), YourDiscriminator: 77, DesiredMinTx: time.Second, RequiredMinRx: time.Second,
	}
	ip := ipudp.Header{Src: tailAddress(tail), SrcPort: 50000, Dst: netip.MustParseAddr("198.18.0.1"), DstPort: bfd.PortMultihop, TTL: 255}
	rig.Check(c.b, unix.Sendto(c.fd, ip.Append(nil, p.Append(nil)), 0, &c.head))
}

// next returns the head's next BFD packet, its destination, and when the kernel saw it.
func (c *crowd) next() (p bfd.Packet, to netip.Addr, at time.Time) {
	p, ip, _, at, err := capture(c.fd)
	rig.Check(c.b, err)
	return p, ip.Dst, at
}

// BenchmarkStorm has every tail of a tree fail at once. Each sends its three
// notifications, and repeats itself every second until it is acknowledged.
func BenchmarkStorm(b *testing.B) {
	near, far := pair(b)
	near.AddRoute("198.19.0.0/16", "198.18.0.2")
	head := near.StartAgent(mpls(`multipoint-head: [{name: tv, fec: {root: 198.18.0.1, mldp: {lsp-id: 1}}, discriminator: 77, active-tails: true,
		desired-min-tx-interval: 50000, branch: [{name: b, labels: 500, next-hop: 198.18.0.2}]}]`))
	awaitUp(b, head, 1)
	_, mac := near.Interface("eth0")
	c := newCrowd(b, far, mac)
	c.next()
	_, _, last := c.next()

	started := time.Now()
	for i := range 3 * stormTails {
		c.notify(i / 3)
	}
	b.Logf("milliseconds to send %d notifications: %d", 3*stormTails, time.Since(started).Milliseconds())

	acknowledged, retry := make(map[netip.Addr]bool), started.Add(time.Second)
	var lastFinal time.Time
	var gaps []time.Duration
	for time.Since(started) < 5*time.Second {
		switch p, to, at := c.next(); {
		case p.Flags.Has(bfd.Multipoint):
			gaps, last = append(gaps, at.Sub(last)), at
		case p.Flags.Has(bfd.Final) && !acknowledged[to] && to == tailAddress(int(p.YourDiscriminator)-1):
			acknowledged[to], lastFinal = true, at
		}
		if time.Now().After(retry) {
			retry = retry.Add(time.Second)
			for i := range stormTails {
				if !acknowledged[tailAddress(i)] {
					c.notify(i)
				}
			}
		}
	}

	report(b, float64(stormTails-len(acknowledged)), "tails-unanswered", 0)
	report(b, lastFinal.Sub(started).Seconds(), "s-to-last-Final", 3)
	// The interval is 50 ms, and the engine's timers are up to 1 ms late.
	report(b, float64(slices.Max(gaps).Microseconds())/1000, "ms-longest-gap", 52)
	b.Logf("records at the head: %d; its stalls: %+v", len(head.Sessions())-1, head.ShowAgent().Stalls)
	b.ReportMetric(0, "ns/op")
}
