package control

import (
	"maps"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// responder answers echo requests (RFC 8029 §4.4, §4.5).
type responder struct {
	limiter  atomic.Pointer[rate.Limiter]
	verdicts map[lspping.ReturnCode]uint64
}

func (r *responder) setRate(perSecond int) {
	if old := r.limiter.Load(); old == nil || old.Burst() != perSecond {
		r.limiter.Store(rate.NewLimiter(rate.Limit(perSecond), perSecond))
	}
}

// allow may be called without the Plane's mutex.
func (r *responder) allow() bool {
	limiter := r.limiter.Load()
	return limiter != nil && limiter.Allow()
}

// Verdicts counts the echo requests that were judged, by return code.
func (p *Plane) Verdicts() map[lspping.ReturnCode]uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.responder.verdicts)
}

// request is an echo request and the way it came.
type request struct {
	lspping.Message
	arrival *frame.Arrival
	ifindex int32
}

// verdict is the outcome of a request.
type verdict struct {
	code    lspping.ReturnCode
	subcode uint8
	// source is the address to answer from, if it matters.
	source netip.Addr
}

// respond handles a request. An error is a drop.Reason, and means no reply.
func (p *Plane) respond(r *request, malformed error) error {
	from := r.arrival.IP.Src
	switch {
	case !from.IsGlobalUnicast() && !from.IsLinkLocalUnicast(), from.Is4In6(), ipudp.IsOAM(from):
		return drop.EchoSource
	case r.Flags&lspping.OnlyOnTTLExpiry != 0 && len(r.arrival.Labels()) > 0 && !r.arrival.Expired:
		return drop.EchoType // RFC 8029 §3
	}
	v, err := p.judge(r, malformed)
	if err != nil {
		return err
	}
	if p.responder.verdicts == nil {
		p.responder.verdicts = make(map[lspping.ReturnCode]uint64)
	}
	p.responder.verdicts[v.code]++

	// Mode 3 is answered as mode 2 (RFC 9570 §4). There is no control channel
	// for mode 4.
	if r.ReplyMode != lspping.NoReply && r.ReplyMode != lspping.ReplyControlChannel {
		p.reply(r, v)
	}
	return nil
}

func (p *Plane) judge(r *request, malformed error) (verdict, error) {
	switch {
	case malformed != nil, r.ReplyMode < lspping.NoReply, r.ReplyMode > lspping.ReplySpecifiedPath:
		return verdict{code: lspping.Malformed}, nil //nolint:nilerr // It is answered, not dropped.
	case len(r.Unknown) > 0:
		return verdict{code: lspping.NotUnderstood}, nil
	case r.arrival.Foreign > 0:
		return verdict{code: lspping.NoLabelEntry, subcode: r.arrival.Foreign}, nil
	}

	// The last FEC is that of the innermost label, at depth 1.
	key := egressKey{r.FECs[len(r.FECs)-1], r.arrival.IP.Src, r.Discriminator}
	found := p.admit(key.fec, key.ingress, r.arrival.Labels())
	v := verdict{code: found.code, subcode: 1}
	if found.code != lspping.Egress {
		return v, nil
	}
	v.source = p.preferredSource(found.source(), key)
	if r.Discriminator == 0 {
		return v, nil
	}
	return v, p.bootstrapEgress(key, found, r)
}

func (p *Plane) reply(r *request, v verdict) {
	to := netip.AddrPortFrom(r.arrival.IP.Src, r.arrival.IP.SrcPort)
	ifindex := scope(to.Addr(), r.ifindex)
	if !v.source.IsValid() {
		var err error
		if v.source, err = p.Network.Source(to.Addr(), ifindex); err != nil {
			p.Log.Debug("cannot answer an echo request", "error", err)
			return
		}
	}

	// It has no discriminator (bootstrap clarification draft §4).
	reply := lspping.Message{Header: r.Header, Errored: r.Unknown}
	reply.Type, reply.Flags, reply.Code, reply.Subcode = lspping.Reply, 0, v.code, v.subcode
	reply.Received = lspping.NewTimestamp(time.Now())
	if len(r.Pad) > 0 && r.Pad[0] == lspping.PadCopy {
		reply.Pad = r.Pad
	}
	wrapping := frame.Routed(netip.AddrPortFrom(v.source, lspping.Port), to, ifindex)
	if r.ReplyTOS != nil {
		wrapping.IP.TOS = *r.ReplyTOS
	}
	p.sendEcho(wrapping, &reply)
}

// scope returns the interface that an address heard on it must be answered
// through, or zero if routing will do.
func scope(addr netip.Addr, ifindex int32) int32 {
	if addr.IsLinkLocalUnicast() {
		return ifindex
	}
	return 0
}
