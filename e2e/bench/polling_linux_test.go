//go:build bench

package bench

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	wirempls "github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// audience is a crowd whose sites are each a tail of every tree, and answer the head.
type audience struct {
	*crowd
	sites int
	// polls is false for sites that answer only LSP Ping, and true for those that answer only Polls.
	polls bool
	// lossPercent of the answers are not sent, nor any of the first site's while it is cut.
	lossPercent atomic.Int64
	cut         atomic.Bool
	// questions counts those that reach every site, and answers all that were sent.
	questions, answers atomic.Int64

	mu sync.Mutex
	// waiting holds the answers by the millisecond in which they are due.
	waiting map[int64][][]byte
}

func (a *audience) listen(done *atomic.Bool) {
	data := make([]byte, 2048)
	for !done.Load() {
		n, from, err := unix.Recvfrom(a.fd, data, 0)
		if err != nil {
			continue
		}
		packet, labelled := data[:n], from.(*unix.SockaddrLinklayer).Protocol == bigEndian(wirempls.EtherType)
		if labelled {
			packet = packet[wirempls.EntrySize:]
		}
		var ip ipudp.Header
		payload, err := ip.Parse(packet)
		switch {
		case err != nil:
		case ip.DstPort == lspping.Port:
			a.takeEcho(&ip, payload)
		default:
			a.takeBFD(&ip, payload)
		}
	}
}

func (a *audience) takeBFD(ip *ipudp.Header, payload []byte) {
	var p bfd.Packet
	if _, err := p.Parse(payload); err != nil || !p.Flags.Has(bfd.Poll) {
		return
	}
	only, within := ip.Dst, time.Duration(0)
	if p.Flags.Has(bfd.Multipoint) {
		a.questions.Add(1)
		only, within = netip.Addr{}, p.RequiredMinRx*9/10
	}
	final := bfd.Packet{
		State: bfd.Up, Flags: bfd.Final, DetectMult: 3, MyDiscriminator: 1, YourDiscriminator: p.MyDiscriminator,
		DesiredMinTx: time.Second, RequiredMinRx: time.Second,
	}
	if a.polls {
		a.answer(only, within, ipudp.Header{SrcPort: 50000, Dst: ip.Src, DstPort: bfd.PortMultihop}, final.Append(nil))
	}
}

func (a *audience) takeEcho(ip *ipudp.Header, payload []byte) {
	request, err := lspping.Parse(payload)
	a.questions.Add(1)
	if err != nil || request.ReplyMode == lspping.NoReply || a.polls {
		return
	}
	reply := lspping.Message{Header: request.Header}
	reply.Type, reply.Code = lspping.Reply, lspping.Egress
	a.answer(request.Responder.Address, request.Jitter, ipudp.Header{SrcPort: lspping.Port, Dst: ip.Src, DstPort: ip.SrcPort}, reply.Append(nil))
}

// answer has one site answer within some time, or all if the address is not valid.
func (a *audience) answer(only netip.Addr, within time.Duration, ip ipudp.Header, payload []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for i := range a.sites {
		ip.Src, ip.TTL = tailAddress(i), 255
		if only.IsValid() && only != ip.Src || i == 0 && a.cut.Load() || rand.Int64N(100) < a.lossPercent.Load() {
			continue
		}
		due := time.Now().Add(rand.N(within + 1)).UnixMilli()
		a.waiting[due] = append(a.waiting[due], ip.Append(nil, payload))
	}
}

func (a *audience) speak(done *atomic.Bool) {
	ticks := time.NewTicker(2 * time.Millisecond)
	defer ticks.Stop()
	for !done.Load() {
		now := (<-ticks.C).UnixMilli()
		var due [][]byte
		a.mu.Lock()
		for at, packets := range a.waiting {
			if at <= now {
				due = append(due, packets...)
				delete(a.waiting, at)
			}
		}
		a.mu.Unlock()
		for _, packet := range due {
			if unix.Sendto(a.fd, packet, 0, &a.head) == nil {
				a.answers.Add(1)
			}
		}
	}
}

func polledHeads(channels, sites int) string {
	var tails, heads []string
	for i := range sites {
		tails = append(tails, fmt.Sprintf("{address: %v}", tailAddress(i)))
	}
	for i := range channels {
		heads = append(heads, fmt.Sprintf(`{name: ch%d, fec: {root: 198.18.0.1, mldp: {lsp-id: %d}}, active-tails: true, tail-timeout: 5,
			desired-min-tx-interval: 300000, branch: [{name: b, labels: %d, next-hop: 198.18.0.2}], tail: [%s]}`, i, i+1, 500+i, strings.Join(tails, ",")))
	}
	return mpls("multipoint-head: [" + strings.Join(heads, ",") + "]")
}

// BenchmarkPolledTails has a head keep asking 5,000 tails that have no agent.
func BenchmarkPolledTails(b *testing.B) {
	for _, size := range [][2]int{{1, 5000}, {200, 25}} {
		for _, answers := range []string{"bfd", "lsp-ping"} {
			b.Run(fmt.Sprintf("%dx%d/%s", size[0], size[1], answers), func(b *testing.B) { pollTails(b, size[0], size[1], answers == "bfd") })
		}
	}
}

func pollTails(b *testing.B, channels, sites int, polls bool) {
	near, far := pair(b)
	near.AddRoute("198.19.0.0/16", "198.18.0.2")
	_, mac := near.Interface("eth0")
	a := &audience{crowd: newCrowd(b, far, mac), sites: sites, polls: polls, waiting: map[int64][][]byte{}}
	var done atomic.Bool
	var running sync.WaitGroup
	running.Go(func() { a.listen(&done) })
	running.Go(func() { a.speak(&done) })
	defer running.Wait()
	defer done.Store(true)

	head := near.StartAgent(polledHeads(channels, sites))
	rig.Eventually(b, func() error {
		for _, s := range head.Sessions() {
			if s.State != "up" {
				return fmt.Errorf("%s is %s", s.Name, s.State)
			}
		}
		return nil
	})

	const watched = 20 * time.Second
	watch := func(what string) {
		questions, answers, used := a.questions.Load(), a.answers.Load(), processTime(b, head.PID())
		time.Sleep(watched)
		perSecond := func(n int64) float64 { return float64(n) / watched.Seconds() }
		report(b, perSecond(a.questions.Load()-questions), what+"-questions/s-at-a-site", 400)
		report(b, perSecond(a.answers.Load()-answers), what+"-answers/s-at-the-head", 11000)
		b.ReportMetric(100*float64(processTime(b, head.PID())-used)/float64(watched), what+"-%cpu")
	}
	watch("steady")

	falls, cutAt := loggedFalls(head), time.Now()
	a.cut.Store(true)
	rig.Eventually(b, func() error {
		if loggedFalls(head) < falls+channels {
			return errors.New("the site is not down in every tree")
		}
		return nil
	})
	report(b, time.Since(cutAt).Seconds(), "s-to-down", 5)
	a.cut.Store(false)

	a.lossPercent.Store(10)
	watch("lossy")
	report(b, float64(loggedFalls(head)-channels), "false-falls", 0)
	b.ReportMetric(0, "ns/op")
}
