package control

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// responder answers echo requests (RFC 8029 §4.4, §4.5).
type responder struct {
	limiter  atomic.Pointer[rate.Limiter]
	sources  atomic.Pointer[[]netip.Prefix]
	verdicts map[lspping.ReturnCode]uint64
}

// guard sets whose requests are taken, and how many.
func (r *responder) guard(config *spec.Config) {
	r.sources.Store(&config.AllowFrom)
	if old, perSecond := r.limiter.Load(), config.Limits.EgressEchoRate; old == nil || old.Burst() != perSecond {
		r.limiter.Store(rate.NewLimiter(rate.Limit(perSecond), perSecond))
	}
}

// admits may be called without the Plane's mutex.
func (r *responder) admits(source netip.Addr) bool {
	sources := r.sources.Load()
	return sources == nil || len(*sources) == 0 || slices.ContainsFunc(*sources, func(p netip.Prefix) bool { return p.Contains(source) })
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
	// vrf is that of the interface. The FEC is looked for there, and the reply is routed there.
	vrf frame.VRF
	// reverse is its BFD Reverse Path TLV, decoded.
	reverse lspping.Path
}

// verdict is the outcome of a request.
type verdict struct {
	code    lspping.ReturnCode
	subcode uint8
	// source is the address to answer from, if it matters.
	source netip.Addr
	// policy says which paths the answer may take.
	policy   spec.ReversePolicy
	mappings []lspping.Mapping
}

// respond handles a request. An error is a drop.Reason, and means no reply.
func (p *Plane) respond(r *request, malformed error) error {
	from := r.arrival.IP.Src
	switch {
	case !from.IsGlobalUnicast() && !from.IsLinkLocalUnicast(), from.Is4In6(), ipudp.IsOAM(from):
		return drop.EchoSource
	case r.Flags&lspping.OnlyOnTTLExpiry != 0 && len(r.arrival.Labels()) > 0 && !r.arrival.Expired:
		return drop.EchoType // RFC 8029 §3
	case !p.addressedHere(r):
		return nil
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

// addressedHere applies the P2MP Responder Identifier (RFC 6425 §3.2). Only the
// router that has the address knows that it lies on the way there, and with mLDP
// not even that one is to answer.
func (p *Plane) addressedHere(r *request) bool {
	if !r.Responder.Address.IsValid() || len(r.FECs) == 0 {
		return true
	}
	_, mldp := r.FECs[len(r.FECs)-1].(lspping.MLDP)
	return p.Network.IsLocal(r.Responder.Address) && (!r.Responder.OnPath || !mldp)
}

func (p *Plane) reply(r *request, v verdict) {
	to := netip.AddrPortFrom(r.arrival.IP.Src, r.arrival.IP.SrcPort)
	ifindex := scope(to.Addr(), r.ifindex, r.vrf)
	if !v.source.IsValid() {
		var err error
		if v.source, err = p.Network.Source(to.Addr(), ifindex); err != nil {
			p.warnOfEcho(err)
			return
		}
	}

	// As a rule it has no discriminator (bootstrap clarification draft §4).
	reply := lspping.Message{Header: r.Header, Errored: r.Unknown}
	reply.Type, reply.Flags, reply.Code, reply.Subcode = lspping.Reply, 0, v.code, v.subcode
	reply.Received = lspping.NewTimestamp(time.Now())
	if len(r.Pad) > 0 && r.Pad[0] == lspping.PadCopy {
		reply.Pad = r.Pad
	}
	if v.code == lspping.MulticastReverse || v.code == lspping.ReverseNotFound { // RFC 9612 §3.1
		reply.Discriminator, reply.Reverse = r.Discriminator, r.Reverse
	}
	reply.Mappings, reply.Arrival = v.mappings, p.arrivalOf(r, v)
	wrapping := frame.Routed(netip.AddrPortFrom(v.source, lspping.Port), to, ifindex)
	if r.ReplyTOS != nil {
		wrapping.IP.TOS = *r.ReplyTOS
	}
	if r.ReplyPath != nil {
		reply.ReplyPath, wrapping = p.replyPath(r, v.policy, wrapping)
	}
	asker := egressKey{ingress: to.Addr(), remote: bfd.Discriminator(r.Handle)}
	if fecs := targets(r); len(fecs) > 0 {
		asker.fec = fecs[len(fecs)-1]
	}
	if r.Jitter == 0 {
		p.sendReply(wrapping, &reply, asker)
		return
	}
	new(timer).set(p, rand.N(min(r.Jitter, maxJitter)), func() { // RFC 6425 §3.3
		if !p.stopping() {
			p.sendReply(wrapping, &reply, asker)
		}
	})
}

// maxJitter bounds how long a reply is held, and so how many are.
const maxJitter = 10 * time.Second

// sourceAmong returns the first of the candidates that this router can answer a
// peer from, or else none.
func (p *Plane) sourceAmong(vrf frame.VRF, peer netip.Addr, candidates ...netip.Addr) netip.Addr {
	for _, addr := range candidates {
		if addr.IsGlobalUnicast() && addr.Is4() == peer.Is4() && p.owns(vrf, addr) {
			return addr
		}
	}
	return netip.Addr{}
}

// scope returns the interface that an address heard on it must be answered
// through, or else the VRF in which routing will do.
func scope(addr netip.Addr, ifindex int32, vrf frame.VRF) int32 {
	if addr.IsLinkLocalUnicast() {
		return ifindex
	}
	return vrf.Index
}
