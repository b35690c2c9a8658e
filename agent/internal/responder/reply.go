package responder

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// maxJitter bounds how long a reply is held, and so how many are.
const maxJitter = 10 * time.Second

func (rs *Responder) reply(r *Request, v Verdict) {
	to := netip.AddrPortFrom(r.From(), r.Came.IP.SrcPort)
	ifindex := routing.Scope(to.Addr(), r.Ifindex, r.VRF)
	if !v.Source.IsValid() {
		source, err := rs.options.Routes.Source(to.Addr(), ifindex)
		if err != nil {
			rs.options.Port.Warn(err)
			return
		}
		v.Source = source
	}

	reply := rs.newReply(r, &v)
	wrapping := frame.Routed(netip.AddrPortFrom(v.Source, lspping.Port), to, ifindex)
	if r.ReplyTOS != nil {
		wrapping.IP.TOS = *r.ReplyTOS
	}
	if r.ReplyPath != nil {
		reply.ReplyPath, wrapping = rs.replyPath(r, v.Policy, wrapping)
	}

	send := func() {
		err := rs.options.Port.Send(wrapping, reply)
		if err != nil {
			rs.options.Port.Warn(fmt.Errorf("reply to %v: %w", to.Addr(), err))
		}
		if v.Sent != nil {
			v.Sent(err)
		}
	}
	if r.Jitter == 0 {
		send()
		return
	}
	rs.options.Timers.After(rand.N(min(r.Jitter, maxJitter)), func() { // RFC 6425 §3.3
		if !rs.options.Stopping() {
			send()
		}
	})
}

// newReply returns one that as a rule has no discriminator (bootstrap clarification draft §4).
func (rs *Responder) newReply(r *Request, v *Verdict) *lspping.Message {
	reply := &lspping.Message{Header: r.Header, Errored: r.Unknown, Mappings: v.mappings, Arrival: rs.arrivalOf(r, v)}
	reply.Type, reply.Flags = lspping.Reply, 0
	reply.Code, reply.Subcode = v.Code, v.Subcode
	reply.Received = lspping.NewTimestamp(time.Now())
	if len(r.Pad) > 0 && r.Pad[0] == lspping.PadCopy {
		reply.Pad = r.Pad
	}
	if v.Code == lspping.MulticastReverse || v.Code == lspping.ReverseNotFound { // RFC 9612 §3.1
		reply.Discriminator, reply.Reverse = r.Discriminator, r.Reverse
	}
	return reply
}

// arrivalOf says how a request came, if it asks or if that was not as expected.
func (rs *Responder) arrivalOf(r *Request, v *Verdict) *lspping.Arrival {
	if len(r.Mappings) == 0 || !r.Mappings[0].WantArrival && v.Code != lspping.DownstreamMismatch && v.Code != lspping.UpstreamUnknown {
		return nil
	}
	a := &lspping.Arrival{Interface: lspping.Interface{Router: v.Source, Index: uint32(r.Ifindex)}, Labels: r.Came.Entries()}
	for _, addr := range rs.options.Routes.Addresses(r.Ifindex) {
		if addr.Is4() == v.Source.Is4() && !a.Link.IsGlobalUnicast() {
			a.Link = addr
		}
	}
	return a
}

// replyPath follows a request's Reply Path TLV, and returns that of the reply with the way
// to send it (RFC 7110 §5.2, §5.3).
func (rs *Responder) replyPath(r *Request, policy spec.ReversePolicy, routed frame.Wrapping) (*lspping.ReplyPath, frame.Wrapping) {
	codes := rs.config.Reverse.Codes
	path, err := r.ReplyPath.Path.Path(codes)
	switch {
	case r.ReplyPath.Malformed():
		return &lspping.ReplyPath{Code: lspping.PathMalformed}, routed
	case r.ReplyPath.Flags&(lspping.PathBidirectional|lspping.PathAlternative) != 0:
		// The flag overrides any path that is named (§4.2), and no LSP here is known as either.
		return &lspping.ReplyPath{Code: lspping.PathNotFoundIP}, routed
	case errors.Is(err, lspping.ErrUnknownSubTLV):
		return &lspping.ReplyPath{Code: lspping.PathNotUnderstood}, routed
	case err != nil && !errors.Is(err, lspping.ErrMulticast):
		return &lspping.ReplyPath{Code: lspping.PathMalformed}, routed
	case r.ReplyMode != lspping.ReplySpecifiedPath || rs.returnPaths == nil:
		return &lspping.ReplyPath{Code: lspping.PathNotFoundIP}, routed
	}
	directed, used, err := rs.returnPaths(&path, policy, routed, netip.AddrPortFrom(r.Came.IP.Dst, r.Came.IP.SrcPort))
	if err != nil {
		return &lspping.ReplyPath{Code: lspping.PathNotFoundIP}, routed
	}
	return &lspping.ReplyPath{Code: lspping.PathUsed, Path: used.SubTLVs(codes)}, directed
}
