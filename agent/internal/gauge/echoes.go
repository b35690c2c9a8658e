package gauge

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

const (
	// echoWord is what an echo request's TLVs are aligned to (RFC 8029 §3).
	echoWord = 4
	// dropPad asks for a reply without the padding, so that only the way there is tried (RFC 8029 §3.5).
	dropPad = 1
)

// requester is a trial that sends echo requests. Each has a number, from zero.
type requester interface {
	// takeReply reports whether there is such a request. Whatever the reply's code, that has arrived.
	takeReply(number int, from netip.Addr) bool
	// takeTooBig takes a router's ICMP message. Its MTU is for the IP packet beneath the labels (RFC 3032 §3.4).
	takeTooBig(number, mtu int)
}

// openHandle returns the handle for a trial's requests.
func (g *Gauges) openHandle(r requester) bfd.Discriminator {
	handle := g.Sessions.Reserve()
	g.trials.requesters[handle] = r
	return handle
}

func (g *Gauges) closeHandle(handle bfd.Discriminator) {
	delete(g.trials.requesters, handle)
	g.Sessions.Free(handle)
}

// TakeEchoReply reports whether a reply is for a trial.
func (g *Gauges) TakeEchoReply(reply *lspping.Message, from netip.Addr) bool {
	r := g.trials.requesters[bfd.Discriminator(reply.Handle)]
	return r != nil && r.takeReply(int(reply.Sequence)-1, from)
}

// readTooBig hands each ICMP message that waits to the trial that it is about.
func (g *Gauges) readTooBig() {
	g.Host.TooBig(func(request []byte, mtu int) {
		m, _ := lspping.Parse(request) // It is cut short, but has its header.
		if r := g.trials.requesters[bfd.Discriminator(m.Handle)]; r != nil {
			r.takeTooBig(int(m.Sequence)-1, mtu)
		}
	})
}

// paddedRequest completes and encodes a request that is so many octets longer than the least. To reach
// any size, the Pad TLV is last and is not itself padded to a whole word.
func paddedRequest(m lspping.Message, handle bfd.Discriminator, number, padding int) []byte {
	m.Header = lspping.Header{
		Type: lspping.Request, ReplyMode: lspping.ReplyUDP, Handle: uint32(handle), Sequence: uint32(number + 1), Sent: lspping.NewTimestamp(time.Now()),
	}
	if number == uncounted {
		m.ReplyMode = lspping.NoReply
	}
	m.Pad = make([]byte, echoWord+padding)
	m.Pad[0] = dropPad
	b := m.Append(nil)
	return b[:len(b)-(echoWord-padding%echoWord)%echoWord]
}

// echoes are the packets of an LSP's trial.
type echoes struct {
	line   *line
	lsp    LSP
	handle bfd.Discriminator
}

func openEchoes(l *line, lsp LSP) *echoes {
	e := &echoes{line: l, lsp: lsp}
	e.handle = l.path.all.openHandle(e)
	return e
}

func (e *echoes) request(number, padding int) []byte {
	return paddedRequest(lspping.Message{FECs: e.lsp.Targets()}, e.handle, number, padding)
}

func (e *echoes) least(way *Way) int { return len(way.Append(nil, e.request(0, 0))) }

func (*echoes) step() int { return echoWord }

func (e *echoes) send(way *Way, number, padding int) error {
	g := e.line.path.all
	return g.send(&way.Wrapping, g.ReplyPort, lspping.Port, e.request(number, padding))
}

func (e *echoes) takeErrors() { e.line.path.all.readTooBig() }

func (e *echoes) close() { e.line.path.all.closeHandle(e.handle) }

func (e *echoes) takeReply(number int, _ netip.Addr) bool { return e.line.arrive(number) }

// takeTooBig lowers the limit by a word each time for a router that counts the labels too.
func (e *echoes) takeTooBig(number, mtu int) {
	l := e.line
	if number < 0 || number >= len(l.shots) {
		return
	}
	l.lowerBeneathLabels(mtu)
	l.lower((l.shots[number].size - 1) / echoWord * echoWord)
}
