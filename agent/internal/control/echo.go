package control

import (
	"context"
	"errors"
	"fmt"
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
			err := arrival.Unwrap(in, p.local.Load())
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
	isRequest := !a.Routed && a.IP.DstPort == lspping.Port
	switch {
	case a.VCCV.CC != 0, !isRequest && a.IP.DstPort != p.ReplyPort:
		return drop.NotOAM
	case isRequest && !p.responder.admits(a.IP.Src):
		return drop.EchoForbidden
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
		return p.respond(&request{Message: message, arrival: a, ifindex: in.Ifindex, vrf: p.Network.VRFOf(in.Ifindex)}, malformed)
	case isRequest || message.Type != lspping.Reply:
		return drop.EchoType
	case malformed != nil:
		return drop.EchoMalformed
	case a.Foreign > 0:
		return drop.InTransit
	case p.probes.take(&message, a.IP.Src, in.Age):
		return nil
	}
	if e := p.ends[bfd.Discriminator(message.Handle)]; e != nil && !e.ended {
		if s, ok := e.kind.(pinger); ok && s.takeReply(&message, a) {
			return nil
		}
	}
	return drop.EchoUnmatched
}

// pinger is a kind of session that sends echo requests.
type pinger interface {
	// takeReply reports whether a reply answers a request that is outstanding.
	takeReply(reply *lspping.Message, a *frame.Arrival) bool
}

// sendRequest sends an echo request the way that a wrapping sends BFD.
func (p *Plane) sendRequest(wrapping frame.Wrapping, m *lspping.Message) {
	err := p.writeEcho(p.forRequests(wrapping), m)
	p.warnOfEcho(err)
	if e := p.ends[bfd.Discriminator(m.Handle)]; e != nil && !e.up() {
		e.echoError = err
	}
}

// forRequests gives a wrapping the ports of an echo request.
func (p *Plane) forRequests(w frame.Wrapping) frame.Wrapping {
	w.IP.SrcPort, w.IP.DstPort = p.ReplyPort, lspping.Port
	return w
}

// sendReply answers a request. Our ingresses have their discriminator as its handle, so an
// egress can show that the replies to its own do not leave.
func (p *Plane) sendReply(wrapping frame.Wrapping, reply *lspping.Message, asker egressKey) {
	err := p.writeEcho(wrapping, reply)
	if err != nil {
		p.warnOfEcho(fmt.Errorf("reply to %v: %w", asker.ingress, err))
	}
	if s := p.egress[asker]; s != nil && (err != nil || s.replyError != nil) {
		s.replyError = err
		s.publish()
	}
}

func (p *Plane) warnOfEcho(err error) {
	if err != nil {
		p.echoWarnings.Do(func() { p.Log.Warn("cannot send an LSP Ping message; this is logged once a minute", "error", err) })
	}
}

func (p *Plane) writeEcho(wrapping frame.Wrapping, m *lspping.Message) error {
	if err := p.followRules(&wrapping); err != nil {
		return err
	}
	out := []frame.Out{{Data: wrapping.Append(nil, m.Append(nil)), Exit: wrapping.Exit}}
	p.Echo.Write(out)
	return out[0].Err
}
