package control

import (
	"context"
	"errors"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// readEchoes takes the packets of LSP Ping and STAMP. They have sockets and a goroutine of their
// own, so a flood of them cannot delay or crowd out BFD.
func (p *Plane) readEchoes(ctx context.Context) {
	defer context.AfterFunc(ctx, p.Echo.Wake)()
	var arrival frame.Arrival
	for ctx.Err() == nil {
		now := time.Now()
		backlog := p.Echo.Read(now, func(in *frame.In) {
			err := arrival.Unwrap(in, p.local.Load())
			switch {
			case err != nil:
			case p.env.Gauges.Wants(&arrival):
				err = p.env.Gauges.Take(in, &arrival, now.Add(-in.Age))
			default:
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

// takeEcho hands a request to the responder, and a reply to whoever asked. The error is a drop.Reason.
func (p *Plane) takeEcho(in *frame.In, a *frame.Arrival) error {
	isRequest := !a.Routed && a.IP.DstPort == lspping.Port
	if a.VCCV.CC != 0 || !isRequest && a.IP.DstPort != p.ReplyPort {
		return drop.NotOAM
	}
	if isRequest {
		if err := p.env.Responder.Admit(a.IP.Src); err != nil {
			return err
		}
	}
	message, malformed := lspping.Parse(a.Payload)
	if errors.Is(malformed, drop.Truncated) {
		return drop.Truncated
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.env.Sessions.Stopping():
		return nil
	case isRequest && message.Type == lspping.Request:
		return p.env.Responder.Respond(&message, malformed, a, in.Ifindex, p.local.Load())
	case isRequest || message.Type != lspping.Reply:
		return drop.EchoType
	case malformed != nil:
		return drop.EchoMalformed
	case a.Foreign > 0:
		return drop.InTransit
	}
	matched := p.takeReply(&message, a, in.Age)
	if !matched {
		return drop.EchoUnmatched
	}
	return nil
}

// takeReply reports whether a reply answers a request. Its handle is the discriminator of
// a session, or else a probe's or a trial's.
func (p *Plane) takeReply(reply *lspping.Message, a *frame.Arrival, age time.Duration) bool {
	s := p.env.Sessions.Find(bfd.Discriminator(reply.Handle))
	if s == nil {
		return p.env.Probes.TakeReply(reply, a.IP.Src, age) || p.env.Gauges.TakeEchoReply(reply, a.IP.Src)
	}
	requester, ok := s.Behaviour().(echo.Requester)
	if !ok || s.Ended() {
		return false
	}
	return requester.TakeReply(reply, a)
}
