package control

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// readEchoes takes LSP Ping's packets. They have sockets and a goroutine of their
// own, so a flood of them cannot delay or crowd out BFD.
func (p *Plane) readEchoes(ctx context.Context) {
	defer context.AfterFunc(ctx, p.Echo.Wake)()
	var arrival frame.Arrival
	for ctx.Err() == nil {
		backlog := p.Echo.Read(time.Now(), func(in *frame.In) {
			err := arrival.Unwrap(in, *p.labels.Load())
			if err == nil {
				err = p.takeEcho(in, &arrival)
			}
			if err != nil {
				p.Drops.Count(err)
			}
		})
		if backlog == 0 {
			p.Echo.Wait(time.Hour, true)
		}
	}
}

func (p *Plane) takeEcho(in *frame.In, a *frame.Arrival) error {
	isRequest := !in.Routed && a.IP.DstPort == lspping.Port
	switch {
	case !isRequest && a.IP.DstPort != p.ReplyPort:
		return drop.NotOAM
	case isRequest && !p.responder.allow():
		return drop.EchoRate
	}
	message, malformed := lspping.Parse(a.Payload)
	if errors.Is(malformed, drop.Truncated) {
		return drop.Truncated
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.stopping():
		return nil
	case isRequest && message.Type == lspping.Request:
		return p.respond(&request{Message: message, arrival: a, ifindex: in.Ifindex}, malformed)
	case isRequest || message.Type != lspping.Reply:
		return drop.EchoType
	case malformed != nil:
		return drop.EchoMalformed
	}
	if e := p.ends[bfd.Discriminator(message.Handle)]; e != nil && !e.ended {
		if s, ok := e.kind.(pinger); ok && s.takeReply(&message, a.IP.Src) {
			return nil
		}
	}
	return drop.EchoUnmatched
}

// pinger is a kind of session that sends echo requests.
type pinger interface {
	// takeReply reports whether a reply answers a request that is outstanding.
	takeReply(reply *lspping.Message, from netip.Addr) bool
}

// sendRequest sends an echo request the way that a wrapping sends BFD.
func (p *Plane) sendRequest(wrapping frame.Wrapping, m *lspping.Message) {
	wrapping.IP.SrcPort, wrapping.IP.DstPort = p.ReplyPort, lspping.Port
	p.sendEcho(wrapping, m)
}

func (p *Plane) sendEcho(wrapping frame.Wrapping, m *lspping.Message) {
	out := []frame.Out{{Data: wrapping.Append(nil, m.Append(nil)), Exit: wrapping.Exit}}
	if p.Echo.Write(out); out[0].Err != nil {
		p.Log.Debug("cannot send an echo message", "to", wrapping.IP.Dst, "error", out[0].Err)
	}
}
