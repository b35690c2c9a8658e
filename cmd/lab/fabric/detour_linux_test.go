package fabric

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/cmd/lab/impair"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
)

const pairIntent = `network:
  nodes: [{name: a, addresses: [192.0.2.1]}, {name: z, addresses: [192.0.2.2]}]
  links: [{name: az, a: {node: a}, z: {node: z}}]
`

var (
	fromA     = Direction{Link: "az", From: "a"}
	addressAt = netip.MustParseAddrPort("192.0.2.2:4000")
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// pair is two routers, with a numbered stream of datagrams from a to z.
type pair struct {
	*testing.T
	*Fabric
	sender, receiver *net.UDPConn
	sent, last       uint32
}

func newPair(t *testing.T) *pair {
	runtime.LockOSThread() // The thread and its namespace end with the test.
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		t.Skip("cannot make a network namespace:", err)
	}
	file := filepath.Join(t.TempDir(), "pair.yaml")
	must(t, os.WriteFile(file, []byte(pairIntent), 0o600))
	lab, err := plan.Load(file)
	must(t, err)
	p := &pair{T: t}
	p.Fabric, err = Build(lab.Topology)
	must(t, err)
	must(t, p.Namespaces["z"].Do(func() (err error) {
		p.receiver, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(addressAt))
		return err
	}))
	t.Cleanup(func() { p.receiver.Close() })
	must(t, p.Namespaces["a"].Do(func() (err error) {
		p.sender, err = net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(addressAt))
		return err
	}))
	t.Cleanup(func() { p.sender.Close() })
	return p
}

func (p *pair) insertRelay() *impair.Relay {
	detour, err := p.AddDetour(fromA)
	must(p.T, err)
	relay, err := impair.Open(detour.Index)
	must(p.T, err)
	must(p.T, detour.Divert())
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- relay.Run(ctx) }()
	p.Cleanup(func() {
		stop()
		must(p.T, <-ended)
	})
	return relay
}

// send sends IP packets of a size.
func (p *pair) send(packets, size int) {
	p.Helper()
	const headers = 28
	for range packets {
		p.sent++
		payload := make([]byte, size-headers)
		binary.BigEndian.PutUint32(payload, p.sent)
		_, err := p.sender.Write(payload)
		must(p.T, err)
	}
}

// receive reads up to the packet that was sent last, and returns how many came.
func (p *pair) receive() (packets uint64) {
	p.Helper()
	must(p.T, p.receiver.SetReadDeadline(time.Now().Add(time.Minute)))
	payload := make([]byte, DefaultMTU)
	for p.last != p.sent {
		_, err := p.receiver.Read(payload)
		must(p.T, err)
		number := binary.BigEndian.Uint32(payload)
		if number <= p.last {
			p.Fatalf("packet %d came after packet %d", number, p.last)
		}
		p.last = number
		packets++
	}
	return packets
}

func (p *pair) expect(want uint64) {
	p.Helper()
	if got := p.receive(); got != want {
		p.Fatalf("%d packets arrived, want %d", got, want)
	}
}

// awaitJudged waits until the relay has dealt with so many frames.
func (p *pair) awaitJudged(relay *impair.Relay, frames uint64) impair.Counters {
	p.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		_, c := relay.State()
		if c.Passed+c.Dropped+c.TooLarge >= frames {
			return c
		}
		if time.Now().After(deadline) {
			p.Fatalf("the relay has counted %+v of %d frames", c, frames)
		}
	}
}

// quieten keeps a's IPv6 from sending frames of its own, which the relay would count too.
func (p *pair) quieten() {
	must(p.T, p.Namespaces["a"].Do(func() error { return setSysctls(sysctl{"ipv6/conf/all/disable_ipv6", "1"}) }))
}

func TestDelayStartsAndEndsWithNothingLostOrReordered(t *testing.T) {
	p := newPair(t)
	p.quieten()
	p.send(20, 100)
	relay := p.insertRelay()
	p.send(20, 100)
	p.expect(40)

	const delay = 50 * time.Millisecond
	relay.Set(impair.Impairment{DelayMicroseconds: delay.Microseconds()})
	time.Sleep(2 * delay) // It takes that long to build up.
	start := time.Now()
	p.send(20, 100)
	p.awaitJudged(relay, 40)
	relay.Set(impair.Impairment{})
	p.send(20, 100)
	p.expect(40)
	if took := time.Since(start); took < delay {
		t.Errorf("the packets came after %s, before their delay of %s", took, delay)
	}
}

func TestTheRelayCountsWhatDoesNotArrive(t *testing.T) {
	p := newPair(t)
	p.quieten()
	relay := p.insertRelay()
	relay.Set(impair.Impairment{LossPercent: 50})
	p.send(80, 100)
	lossy := p.awaitJudged(relay, 80)
	if lossy.Dropped == 0 || lossy.Passed == 0 {
		t.Errorf("50%% loss gave %+v", lossy)
	}

	relay.Set(impair.Impairment{MTU: 1400})
	p.send(3, 1401)
	p.send(2, 1400)
	p.expect(lossy.Passed + 2)
	want := impair.Counters{Passed: lossy.Passed + 2, Dropped: lossy.Dropped, TooLarge: 3}
	if _, got := relay.State(); got != want {
		t.Errorf("the counters are %+v, want %+v", got, want)
	}
}

func TestACutOutlastsTheDetourAndHeals(t *testing.T) {
	p := newPair(t)
	p.quieten()
	must(t, p.SetCut(fromA, true))
	relay := p.insertRelay()
	p.send(5, 100)
	must(t, p.SetCut(fromA, false))
	p.send(1, DefaultMTU)
	p.expect(1)
	if _, c := relay.State(); c.Passed != 1 {
		t.Errorf("the relay has counted %+v, want one that passed", c)
	}
}

// Linux leaves TCP's checksums and segments to the interface.
func TestTCPCrossesADetour(t *testing.T) {
	p := newPair(t)
	p.insertRelay()
	var listener net.Listener
	must(t, p.Namespaces["z"].Do(func() (err error) {
		listener, err = net.Listen("tcp4", addressAt.String())
		return err
	}))
	defer listener.Close()
	var client net.Conn
	must(t, p.Namespaces["a"].Do(func() (err error) {
		client, err = net.DialTimeout("tcp4", addressAt.String(), time.Minute)
		return err
	}))
	sent := bytes.Repeat([]byte("pathpulse"), 20_000)
	go func() {
		defer client.Close()
		_, _ = client.Write(sent) // The reader tells.
	}()
	server, err := listener.Accept()
	must(t, err)
	defer server.Close()
	must(t, server.SetDeadline(time.Now().Add(time.Minute)))
	got, err := io.ReadAll(server)
	if must(t, err); !bytes.Equal(got, sent) {
		t.Errorf("%d bytes arrived, which are not the %d that were sent", len(got), len(sent))
	}
}
