package engine

import (
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/quota"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

// This is S-BFD's reflector (RFC 7880 §7.2, RFC 7881 §6). An answer depends on its request alone.
// initiators.go remembers who asks, only to share the rate and to let the kernel answer.

const (
	// mostOrigins bounds the ways back that are kept, and mostWaiting the requests that wait for one.
	mostOrigins = 4096
	mostWaiting = 1024
	// freshFor is how long a request is answered that could bring its initiator Up.
	freshFor = 250 * time.Millisecond
)

// errForReflector is what parse makes of a packet that is no session's.
var errForReflector = errors.New("the packet is for the reflector")

// Reflector is how S-BFD's requests are answered. One that the engine has been given must not change.
type Reflector struct {
	Discriminators []bfd.Discriminator
	AdminDown      bool
	RequiredMinRx  time.Duration
	Rate           quota.Rate
	// AllowFrom, unless empty, holds the only sources of requests.
	AllowFrom []netip.Prefix
}

// Origin is all that the way back for a request depends on.
type Origin struct {
	Ifindex int32
	// To is set only if the request was routed.
	From, To netip.Addr
}

// Reflected is what the reflector has done. It may be read at any time.
type Reflected struct {
	// ByKernel counts the answers that the kernel has sent.
	ByKernel atomic.Uint64
	// Initiators counts those that have a reservation, and InKernel those of them that the kernel answers.
	Initiators, InKernel atomic.Int32
	// sender stands for the reflector in a batch. It is in no table, and makes no report.
	sender Session
}

// Answered counts all answers.
func (r *Reflected) Answered() uint64 { return r.sender.Counters.Sent.Load() + r.ByKernel.Load() }

type reflector struct {
	*Reflector
	follow     func(Origin, bool)
	pool       *quota.Pool
	origins    map[Origin]*origin
	initiators map[initiatorKey]*initiator
	// first and last are the ends of the list of initiators, in the order in which they are looked at.
	first, last *initiator
	sweptAt     fsm.Time
}

// origin is an Origin that has sent lately.
type origin struct {
	Origin
	// back is valid once known is set. It leads nowhere if the origin must not be answered.
	back    frame.Wrapping
	known   bool
	heardAt fsm.Time
	// inKernel counts its initiators that the kernel answers.
	inKernel int
	// waiting are the requests that have come before the way back was known.
	waiting []request
}

// request is all that an answer depends on besides.
type request struct {
	packet bfd.Packet
	port   uint16
}

// SetReflector starts or changes the reflector, or ends it for nil. The loop calls follow, which must not
// wait, with true for an origin that needs a SetWayBack, and with false once that is no longer needed.
func (e *Engine) SetReflector(config *Reflector, follow func(o Origin, needed bool)) {
	e.enqueue(func() {
		e.Reflected.sender.report.Gone = true
		e.recallAnswers(nil)
		r := e.reflector
		if r != nil && (config == nil || config.Rate != r.Rate) {
			for r.first != nil {
				e.forgetInitiator(r.pop())
			}
		}
		switch {
		case config == nil && r != nil:
			for o := range r.origins {
				r.follow(o, false)
			}
			e.reflector = nil
		case config == nil:
		case r == nil:
			e.reflector = &reflector{
				Reflector: config, follow: follow, pool: quota.NewPool(config.Rate),
				origins: map[Origin]*origin{}, initiators: map[initiatorKey]*initiator{},
			}
		case config.Rate != r.Rate:
			r.Reflector, r.pool = config, quota.NewPool(config.Rate)
		default:
			r.Reflector = config
		}
	})
}

// SetWayBack says how an origin is answered, but for the destination port. Zero says that it is not.
func (e *Engine) SetWayBack(of Origin, back frame.Wrapping) {
	e.enqueue(func() {
		if e.reflector == nil || e.reflector.origins[of] == nil {
			return
		}
		o := e.reflector.origins[of]
		if o.known && o.back != back {
			e.recallAnswers(o)
		}
		o.back, o.known = back, true
		for i := range o.waiting {
			if err := e.answer(o, &o.waiting[i]); err != nil {
				e.drops.Count(err)
			}
		}
		o.waiting = nil
	})
}

// reflect answers the parsed packet. The error is a drop.Reason.
func (e *Engine) reflect(in *frame.In) error {
	if err := e.admitsRequest(in); err != nil {
		return err
	}
	r, p := e.reflector, &e.parsed
	asked := request{p.packet, p.IP.SrcPort}
	key := initiatorKey{Origin{Ifindex: in.Ifindex, From: p.IP.Src}, p.packet.MyDiscriminator, p.packet.YourDiscriminator}
	if p.Routed {
		key.To = p.IP.Dst
	}
	o := r.origins[key.Origin]
	if o == nil && len(r.origins) >= mostOrigins {
		return drop.SBFDRate
	}
	if o != nil && o.known && !o.back.Usable() {
		o.heardAt = e.now
		return drop.SBFDSource
	}

	i := r.initiators[key]
	if i == nil {
		i = e.meetInitiator(key, &asked)
	} else if e.answeredByKernel(i, &asked) {
		return nil
	}
	if in.Age > r.patienceFor(&asked.packet) {
		return drop.SBFDStale
	}
	if !e.withinRate(i, &asked, e.now.Add(-in.Age)) {
		return drop.SBFDRate
	}
	if o == nil {
		o = &origin{Origin: key.Origin}
		r.origins[key.Origin] = o
		r.follow(key.Origin, true)
	}
	o.heardAt = e.now
	if i != nil {
		e.followRequest(i, o, &asked, in)
	}
	return e.answer(o, &asked)
}

// patienceFor returns how long a request may have waited, as for an agent that was paused. An answer
// to an older one would say that the LSP works, which may have broken since.
func (r *reflector) patienceFor(p *bfd.Packet) time.Duration {
	if p.State != bfd.Up {
		return freshFor
	}
	return max(freshFor, time.Duration(p.DetectMult)*max(p.DesiredMinTx, r.RequiredMinRx))
}

// admitsRequest makes the checks of the parsed packet that need nothing to be remembered.
func (e *Engine) admitsRequest(in *frame.In) error {
	r, p := e.reflector, &e.parsed
	allows := func(prefix netip.Prefix) bool { return prefix.Contains(p.IP.Src) }
	switch {
	case r == nil:
		return drop.SBFDForbidden
	case p.Foreign > 0 && !p.Expired: // One whose TTL runs out here is meant for us (RFC 7881 §5.1.1).
		return drop.InTransit
	case p.Foreign == 0 && e.local.Discards(in.Ifindex, p.Labels()):
		return drop.LabelRefused
	case !p.packet.Flags.Has(bfd.Demand), p.IP.SrcPort == bfd.PortSeamless: // RFC 7880 §7.2.3, RFC 7881 §6
		return drop.SBFDNotARequest
	case !slices.Contains(r.Discriminators, p.packet.YourDiscriminator):
		return drop.SBFDDiscriminator
	case p.packet.Flags.Has(bfd.Authenticated):
		return drop.AuthUnexpected
	case len(r.AllowFrom) > 0 && !slices.ContainsFunc(r.AllowFrom, allows):
		return drop.SBFDForbidden
	case p.IP.SrcPort == 0, !canBeAnswered(&p.Arrival):
		return drop.SBFDSource
	}
	return nil
}

// canBeAnswered reports whether a packet's source is no martian (RFC 7881 §7). Linux delivers one from
// a loopback address only if it has sent that itself.
func canBeAnswered(a *frame.Arrival) bool {
	from := a.IP.Src
	if from.Is4In6() || ipudp.IsOAM(from) {
		return a.Routed && from.IsLoopback() && a.IP.Dst.IsLoopback()
	}
	return from.IsGlobalUnicast() || from.IsLinkLocalUnicast()
}

func (e *Engine) answer(o *origin, asked *request) error {
	switch {
	case !o.known && len(o.waiting) >= mostWaiting:
		return drop.SBFDRate
	case !o.known:
		o.waiting = append(o.waiting, *asked)
		return nil
	case !o.back.Usable():
		return drop.SBFDSource
	}
	out := e.slot(&e.Reflected.sender, o.back.Exit)
	out.Data = e.appendAnswer(out.Data, o, asked)
	return nil
}

// appendAnswer appends the frame that answers a request. That is never longer than the request's datagram.
func (e *Engine) appendAnswer(b []byte, o *origin, asked *request) []byte {
	packet := fsm.Reflect(&asked.packet, !e.reflector.AdminDown, e.reflector.RequiredMinRx)
	back := o.back
	back.IP.DstPort = asked.port
	return back.Append(b, packet.Append(e.out.encoded[:0]))
}
