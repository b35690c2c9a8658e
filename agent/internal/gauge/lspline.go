package gauge

import (
	"errors"
	"sort"
	"syscall"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// This file is the part of a line that is particular to an LSP.

const (
	// echoWord is what an echo request's TLVs are aligned to (RFC 8029 §3).
	echoWord = 4
	// dropPad asks for a reply without the padding, so that only the LSP is tried (RFC 8029 §3.5).
	dropPad = 1
	// retrace is how often the routers of a known hole are asked for their MTUs again.
	retrace = time.Minute
)

func (l *line) openLSP(way *Way) {
	g, s := l.path.all, &l.path.size
	l.handle = g.Sessions.Reserve()
	g.trials.lines[l.handle] = l
	l.least = len(way.Append(nil, l.request(0, 0, lspping.ReplyUDP)))
	if time.Since(s.told) < limitLifetime {
		l.lower(s.limit)
	}
}

// request returns one that is so many octets longer than the least. To reach any size, the Pad
// TLV is last and is not itself padded to a whole word.
func (l *line) request(number, extra int, mode lspping.ReplyMode) []byte {
	m := lspping.Message{
		Header: lspping.Header{
			Type: lspping.Request, ReplyMode: mode, Handle: uint32(l.handle), Sequence: uint32(number + 1), Sent: lspping.NewTimestamp(time.Now()),
		},
		FECs: l.path.lsp.Targets(), Pad: make([]byte, echoWord+extra),
	}
	m.Pad[0] = dropPad
	b := m.Append(nil)
	return b[:len(b)-(echoWord-extra%echoWord)%echoWord]
}

func (l *line) shootLSP(way *Way, number, size int) {
	g := l.path.all
	refused := func(size int, mode lspping.ReplyMode) bool {
		return errors.Is(g.send(&way.Wrapping, g.ReplyPort, lspping.Port, l.request(number, size-l.least, mode)), syscall.EMSGSIZE)
	}
	if refused(size, lspping.ReplyUDP) {
		// The kernel knows the MTU of a tunnel's route, and tells it only by what it refuses.
		beyond := sort.Search(size-l.least, func(extra int) bool { return refused(l.least+extra, lspping.NoReply) })
		l.lower(l.least + beyond - 1)
	}
}

// TakeEchoReply reports whether a reply is for a trial. Whatever its code, the request has arrived.
func (g *Gauges) TakeEchoReply(reply *lspping.Message) bool {
	l := g.trials.lines[bfd.Discriminator(reply.Handle)]
	return l != nil && l.arrive(int(reply.Sequence)-1)
}

// takeTooBig takes a router's ICMP message about an echo request. Its MTU is for the IP packet
// beneath the labels (RFC 3032 §3.4). From a router that counts them too, the limit falls by a word each time.
func (g *Gauges) takeTooBig(request []byte, mtu int) {
	m, _ := lspping.Parse(request) // It is cut short, but has its header.
	l, number := g.trials.lines[bfd.Discriminator(m.Handle)], int(m.Sequence)-1
	if l == nil || number < 0 || number >= len(l.shots) {
		return
	}
	l.lowerBeneathLabels(mtu)
	l.lower((l.shots[number].size - 1) / echoWord * echoWord)
}

// lowerBeneathLabels is lower for the size of an IP packet.
func (l *line) lowerBeneathLabels(room int) {
	if way, ok := l.path.way(); ok && room < largestTried {
		beneath := ipudp.Header{Src: way.IP.Src, Dst: way.IP.Dst}
		l.lower(room + len(way.Append(nil, nil)) - len(beneath.Append(nil, nil)))
	}
}

// Ask implements size.Line. The far end of a link gives its MTU in each answer.
func (l *line) Ask() (complete bool, err error) {
	p, g := l.path, l.path.all
	if p.lsp == nil {
		return true, nil
	}
	g.Lock.Lock()
	aim, askedLately := p.lsp.Aim(), time.Since(p.size.traced) < retrace
	g.Lock.Unlock()
	if isRecheck := l.rounds == 1; isRecheck && askedLately {
		return true, nil
	}

	select {
	case g.trials.tracing <- struct{}{}:
	case <-g.ctx.Done():
		return false, g.ctx.Err()
	}
	room, complete, err := g.Probes.Room(g.ctx, aim)
	<-g.trials.tracing
	if err != nil {
		return false, err
	}

	g.Lock.Lock()
	defer g.Lock.Unlock()
	p.size.traced = time.Now()
	l.lowerBeneathLabels(room)
	return complete, nil
}
