//go:build bench

package bench

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	labels "github.com/pathpulse/pathpulse/internal/wire/mpls"
)

const (
	stressFor = 10 * time.Second
	hogs      = 8
	// floodRate is in frames a second, for each agent.
	floodRate = 25_000
	committed = 10_000
)

// stressed is two agents that hold 1,000 LSPs at 3 x 20 ms.
type stressed struct {
	work
	near, far       *rig.Node
	ingress, egress *rig.Agent
	// added counts the LSPs that commits have added.
	added int
}

// BenchmarkStress puts fast sessions under one stress after another, and then under all at once.
func BenchmarkStress(b *testing.B) {
	for _, path := range []string{sockets, kernel} {
		b.Run(path, func(b *testing.B) {
			s := &stressed{work: work{1000, 20 * time.Millisecond, path}}
			s.near, s.far = pair(b)
			ingresses, bindings := lspEntries(0, s.work)
			_, spare := lspEntries(s.sessions, work{sessions: 2 * committed, interval: time.Second})
			s.egress = startSpeaker(s.far, s.work, mpls("egress-binding: ["+bindings+spare+"]")).agent
			s.ingress = startSpeaker(s.near, s.work, mpls("ingress-session: ["+ingresses+"]")).agent
			awaitUp(b, s.ingress, s.sessions)
			time.Sleep(3 * time.Second)

			s.through(b, "hogs", s.hog)
			s.through(b, "commit", s.commit)
			s.through(b, "flood", s.flood)
			s.through(b, "all", s.hog, s.flood, s.commit)
			b.ReportMetric(0, "ns/op")
		})
	}
}

// through begins each stress, and counts the falls until all have ended.
func (s *stressed) through(b *testing.B, name string, stresses ...func(*testing.B) (await func())) {
	falls := func() int { return loggedFalls(s.ingress) + loggedFalls(s.egress) }
	before, stalls := falls(), watchStalls(b)
	var ends []func()
	for _, begin := range stresses {
		ends = append(ends, begin(b))
	}
	for _, await := range ends {
		await()
	}
	time.Sleep(time.Second)
	fmt.Printf("%s: %s: %d flaps; longest stall of the machine %v\n", b.Name(), name, falls()-before, stalls().Round(100*time.Microsecond))
	report(b, float64(falls()-before), "flaps-"+name, 0)
	awaitUp(b, s.ingress, s.sessions+s.added)
}

func (s *stressed) hog(*testing.B) func() {
	var running []*rig.Process
	for range hogs {
		running = append(running, s.near.Start(s.near.Command("sh", "-c", "while :; do :; done")))
	}
	ends := time.After(stressFor)
	return func() {
		<-ends
		for _, p := range running {
			p.Kill()
		}
	}
}

// commit adds LSPs at 3 x 1 s in one Set, and ends when they are up.
func (s *stressed) commit(b *testing.B) func() {
	entries := make([]string, committed)
	for i := range entries {
		entries[i] = rsvpEntry(s.sessions+s.added+i, `"fec": {"rsvp": {"sender": "198.18.0.1", "endpoint": "198.18.0.2", `)
	}
	const parent = "/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=bench]/bfd/mpls"
	rig.Check(b, s.ingress.Update(parent, `{"ingress-session": [`+strings.Join(entries, ",")+"]}"))
	s.added += committed
	return func() { awaitUp(b, s.ingress, s.sessions+s.added) }
}

// flood sends junk and echo requests across the link, both ways.
func (s *stressed) flood(b *testing.B) func() {
	_, nearMAC := s.near.Interface("eth0")
	_, farMAC := s.far.Interface("eth0")
	nearAddr, farAddr := netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("198.18.0.2")
	answered, dropped := s.egress.ShowAgent().Judged(int(lspping.Egress)), s.ingress.ShowAgent().Dropped("no-session")
	results := make(chan error, 2)
	go send(newSender(b, s.near, farMAC), junk(nearAddr, farAddr), results)
	go send(newSender(b, s.far, nearMAC), junk(farAddr, nearAddr), results)
	return func() {
		rig.Check(b, <-results)
		rig.Check(b, <-results)
		answered, dropped = s.egress.ShowAgent().Judged(int(lspping.Egress))-answered, s.ingress.ShowAgent().Dropped("no-session")-dropped
		if b.Logf("of the flood, the egress answered %d requests, and the ingress found no session for %d packets", answered, dropped); answered == 0 || dropped == 0 {
			b.Error("the flood did not reach the agents")
		}
	}
}

type rawFrame struct {
	etherType uint16
	data      []byte
}

// junk returns equal numbers of echo requests, BFD packets for no session along an LSP and
// routed, and random octets. All but the last get past the socket filters.
func junk(from, to netip.Addr) (frames []rawFrame) {
	random := rand.New(rand.NewPCG(1, 2))
	labelled := func(port uint16, payload []byte) rawFrame {
		ip := ipudp.Header{Src: from, SrcPort: 50000, Dst: netip.MustParseAddr("127.0.0.1"), DstPort: port, TTL: 1}
		return rawFrame{labels.EtherType, ip.Append(labels.Entry{Label: 16000, Bottom: true, TTL: 1}.Append(nil), payload)}
	}
	fec := lspping.RSVP{Sender: from, Endpoint: to, ExtendedID: from, LSPID: 1}
	for i := range uint32(256) {
		request := lspping.Message{Header: lspping.Header{Type: lspping.Request, ReplyMode: lspping.ReplyUDP, Sequence: i}, FECs: []lspping.FEC{fec}}
		stray := (&bfd.Packet{State: bfd.Up, DetectMult: 3, MyDiscriminator: 1, YourDiscriminator: bfd.Discriminator(1 + i)}).Append(nil)
		routed := ipudp.Header{Src: from, SrcPort: 50000, Dst: to, DstPort: bfd.PortMultihop, TTL: 255}
		noise := make([]byte, 32+random.IntN(200))
		for j := range noise {
			noise[j] = byte(random.Uint32())
		}
		frames = append(frames, labelled(lspping.Port, request.Append(nil)), labelled(bfd.PortSingleHop, stray),
			rawFrame{ipudp.EtherTypeIPv4, routed.Append(nil, stray)}, rawFrame{labels.EtherType, noise})
	}
	return frames
}

func newSender(b *testing.B, node *rig.Node, to []byte) func(rawFrame) error {
	var fd int
	rig.Check(b, node.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	b.Cleanup(func() { unix.Close(fd) })
	index, _ := node.Interface("eth0")
	return func(f rawFrame) error {
		return unix.Sendto(fd, f.data, 0, &unix.SockaddrLinklayer{Protocol: bigEndian(f.etherType), Ifindex: index, Halen: 6, Addr: [8]byte(append(to[:6:6], 0, 0))})
	}
}

// send repeats frames at the flood's rate. If it is held up, it makes up for that in a burst.
func send(one func(rawFrame) error, frames []rawFrame, result chan<- error) {
	const total = floodRate * int(stressFor/time.Second)
	var err error
	for began, sent := time.Now(), 0; sent < total && err == nil; time.Sleep(time.Millisecond) {
		for due := min(total, int(time.Since(began).Seconds()*floodRate)); sent < due && err == nil; sent++ {
			err = one(frames[sent%len(frames)])
		}
	}
	result <- err
}
