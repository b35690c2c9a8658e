// Package prober runs LSP ping and traceroute (RFC 8029 §4.3, §4.6), and finds
// the equal-cost paths of an LSP.
package prober

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Line sends one prober's requests, and brings their replies.
type Line interface {
	// Send fills in the ports, the handle and the timestamp, and returns when
	// the request left.
	Send(ctx context.Context, w frame.Wrapping, m *lspping.Message) (time.Time, error)
	Replies() <-chan Reply
}

// Reply is an echo reply that has arrived.
type Reply struct {
	*lspping.Message
	From netip.Addr
	At   time.Time
}

// Target is an LSP or a tree, ready to be sent into.
type Target struct {
	// FECs are for a ping. Stack has the segments too, for a trace (RFC 8287 §7.1).
	FECs, Stack         []lspping.FEC
	Source, Destination netip.Addr
	// Branches has one entry, unless it is a tree.
	Branches []Branch
	// ByEntropy is set if its routers are known to balance by entropy label.
	ByEntropy bool
	Tree      bool
	// Tails are those that are expected to answer.
	Tails []netip.Addr
}

// Branch is a first hop.
type Branch struct {
	Push    frame.Push
	Next    frame.Neighbour
	Mapping lspping.Mapping
}

// Prober probes one target. It is not safe for concurrent use.
type Prober struct {
	line     Line
	target   Target
	sequence uint32

	size, maxTTL int
	timeout      time.Duration
}

// New returns a prober.
func New(line Line, target Target) *Prober {
	return &Prober{line: line, target: target, maxTTL: 30, timeout: time.Second}
}

// Run carries out a request that has been checked.
func (p *Prober) Run(ctx context.Context, r *probe.Request, emit func(probe.Event) error) error {
	p.size, p.maxTTL, p.timeout = r.Size, r.MaxTTL, r.Timeout
	if r.Multipath && (p.target.Tree || len(p.target.Branches[0].Push.Labels) == 0) {
		return errors.New("only a point-to-point LSP that has labels can have equal-cost paths")
	}
	if err := emit(probe.Event{Start: p.start(r.Trace)}); err != nil {
		return err
	}
	answer := func(a *probe.Answer) error { return emit(probe.Event{Answer: a}) }
	switch {
	case !r.Trace:
		return p.ping(ctx, r.Count, r.Interval, answer)
	case p.target.Tree:
		return p.newTreeTrace().run(ctx, answer)
	case r.Multipath:
		return p.tracePaths(ctx, r.ByEntropy || p.target.ByEntropy, emit)
	}
	return p.trace(ctx, []*flow{p.newFlow()}, answer)
}

func (p *Prober) start(trace bool) *probe.Start {
	t, m := &p.target, p.request()
	if trace {
		m.Mappings = []lspping.Mapping{t.Branches[0].Mapping}
	}
	start := &probe.Start{FEC: t.FECs[len(t.FECs)-1].String(), Source: t.Source, Size: p.pad(m), Tree: t.Tree, NextHops: []netip.Addr{}}
	var labels []string
	for _, b := range t.Branches {
		labels = append(labels, b.Push.Labels.String())
		// A loopback address stands for a neighbour whose own is not known (RFC 8029 §3.4).
		if next := b.Mapping.Router; next.IsValid() && !next.IsLoopback() {
			start.NextHops = append(start.NextHops, next)
		}
	}
	start.Labels = strings.Join(labels, " ")
	return start
}

func (p *Prober) request() *lspping.Message {
	return &lspping.Message{Header: lspping.Header{Type: lspping.Request, Flags: lspping.ValidateFEC, ReplyMode: lspping.ReplyUDP}, FECs: p.target.FECs}
}

// pad brings a request as near to the size wanted as whole words can, and returns
// the size of its IP packet.
func (p *Prober) pad(m *lspping.Message) int {
	const word, dropPad = 4, 1
	header := ipudp.Header{Src: p.target.Source, Dst: p.target.Destination}
	size := len(header.Append(nil, m.Append(nil)))
	if room := (p.size - size) / word * word; room >= 2*word {
		m.Pad = make([]byte, room-word)
		m.Pad[0], size = dropPad, size+room
	}
	return size
}

// shot is one request, and what became of it.
type shot struct {
	message     *lspping.Message
	branches    []Branch
	destination netip.Addr

	sent    time.Time
	err     error
	replies []Reply
}

// send sends a shot into each of its branches. It fails only if ctx ends.
func (p *Prober) send(ctx context.Context, s *shot) error {
	p.sequence++
	s.message.Sequence = p.sequence
	p.pad(s.message)
	for _, b := range s.branches {
		w := frame.Labelled(netip.AddrPortFrom(p.target.Source, 0), netip.AddrPortFrom(s.destination, 0), b.Push, b.Next)
		at, err := p.line.Send(ctx, w, s.message)
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case err != nil:
			s.err = err
		case s.sent.IsZero():
			s.sent = at
		}
	}
	return nil
}

// fire sends the shots, and gathers replies until each has enough or time is up.
func (p *Prober) fire(ctx context.Context, shots []*shot, enough func(*shot) bool) error {
	waiting := map[uint32]*shot{}
	for _, s := range shots {
		if err := p.send(ctx, s); err != nil {
			return err
		}
		if !s.sent.IsZero() {
			waiting[s.message.Sequence] = s
		}
	}
	for deadline := time.After(p.timeout); len(waiting) > 0; {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-deadline:
			return nil
		case reply := <-p.line.Replies():
			if s := waiting[reply.Sequence]; s != nil {
				if s.replies = append(s.replies, reply); enough(s) {
					delete(waiting, reply.Sequence)
				}
			}
		}
	}
	return nil
}

func anyReply(*shot) bool { return true }

// lost is the answer to a shot that got none.
func (s *shot) lost() *probe.Answer {
	if s.err != nil {
		return &probe.Answer{Lost: true, Error: s.err.Error()}
	}
	return &probe.Answer{Lost: true}
}

func (s *shot) answer(r Reply) *probe.Answer {
	a := &probe.Answer{
		From: r.From, ReturnCode: uint8(r.Code), ReturnSubcode: r.Subcode, Meaning: r.Code.String(), Egress: r.Code == lspping.Egress,
		RTT: max(r.At.Sub(s.sent).Microseconds(), 1),
	}
	if r.Arrival != nil {
		var labels mpls.Stack
		for _, entry := range r.Arrival.Labels {
			labels = append(labels, entry.Label)
		}
		a.Interface, a.Labels = r.Arrival.Link, labels.String()
	}
	for _, m := range r.Mappings {
		a.Downstreams = append(a.Downstreams, probe.Downstream{Address: cmp.Or(m.Link, m.Router), Labels: remaining(&m).String(), MTU: m.MTU})
	}
	return a
}

// remaining returns the labels that packets leave with.
func remaining(m *lspping.Mapping) mpls.Stack {
	return slices.DeleteFunc(slices.Clone(m.Labels), func(l mpls.Label) bool { return l == mpls.ImplicitNull })
}
