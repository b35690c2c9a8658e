// Package responder answers LSP Ping's echo requests (RFC 8029 §4.4, §4.5). It judges those
// in transit itself, and hands those that end here to the kind that serves their FEC.
//
// Everything here needs the control plane's lock held, unless it says otherwise.
package responder

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Egress is a kind that has FECs which may end at this router.
type Egress interface {
	// Serves reports whether the FEC is of a type that the kind judges.
	Serves(fec lspping.FEC) bool
	// Judge validates a request's FEC, and starts the session that it asks for. An error is
	// a drop.Reason, and means no reply.
	Judge(r *Request) (Verdict, error)
}

// ReturnPaths moves a reply from IP routing onto a path that its request names (RFC 7110).
// In an LSP the reply goes to inLSP. It also returns the most exact name of that path.
type ReturnPaths func(path *lspping.Path, policy spec.ReversePolicy, routed frame.Wrapping, inLSP netip.AddrPort) (frame.Wrapping, lspping.Path, error)

// Request is an echo request and the way that it came.
type Request struct {
	lspping.Message
	Came    *frame.Arrival
	Ifindex int32
	// VRF is that of the interface. The FEC is looked for there, and the reply is routed there.
	VRF frame.VRF
	// ReversePath is its BFD Reverse Path TLV, decoded. ReverseIsMulticast is set instead if
	// that names a tree.
	ReversePath        lspping.Path
	ReverseIsMulticast bool
	// LabelsIgnored is set if the kernel drops all labelled frames on the interface. Our
	// sockets see them all the same.
	LabelsIgnored bool
	// KernelSwitches is set if nothing but the kernel switches the router's labels.
	KernelSwitches bool
}

// From returns the address of the request's sender.
func (r *Request) From() netip.Addr { return r.Came.IP.Src }

// Targets returns the request's FECs down to that of the LSP. Those of reserved labels may
// follow it, and those of entropy labels stand anywhere (RFC 8012 §4).
func (r *Request) Targets() []lspping.FEC {
	fecs := slices.DeleteFunc(slices.Clone(r.FECs), func(fec lspping.FEC) bool {
		f, ok := fec.(lspping.Nil)
		return ok && (f.Entropy || f.Label == mpls.EntropyIndicator)
	})
	if len(fecs) == 0 {
		return r.FECs
	}
	for len(fecs) > 1 && IsNil(fecs[len(fecs)-1]) {
		fecs = fecs[:len(fecs)-1]
	}
	return fecs
}

// FEC returns the last of the Targets. A request that an Egress is given has one.
func (r *Request) FEC() lspping.FEC {
	fecs := r.Targets()
	return fecs[len(fecs)-1]
}

// IsNil reports whether a FEC is the Nil FEC, which is not validated.
func IsNil(fec lspping.FEC) bool {
	_, ok := fec.(lspping.Nil)
	return ok
}

// Verdict is the outcome of a request.
type Verdict struct {
	Code    lspping.ReturnCode
	Subcode uint8
	// Source is the address to answer from, if it matters.
	Source netip.Addr
	// Policy says which paths the answer may take.
	Policy spec.ReversePolicy
	// Sent, if set, is told whether the reply could be sent.
	Sent func(error)

	mappings []lspping.Mapping
}

// Options are the parts that a Responder works with.
type Options struct {
	Port   *echo.Port
	Routes routing.Resolver
	Timers *timer.Queue
	// Stopping reports whether the agent is, so that a reply that was held is not sent.
	Stopping func() bool
}

// Responder answers echo requests.
type Responder struct {
	options     Options
	egresses    []Egress
	returnPaths ReturnPaths

	config   *spec.Config
	verdicts map[lspping.ReturnCode]uint64
	// These are also read without the lock, before a packet is worth taking it.
	limiter atomic.Pointer[rate.Limiter]
	sources atomic.Pointer[[]netip.Prefix]
}

// New returns a Responder, which admits no request until it is configured.
func New(options Options) *Responder {
	return &Responder{options: options, verdicts: make(map[lspping.ReturnCode]uint64)}
}

// AddEgress has a kind judge the FECs that it serves.
func (rs *Responder) AddEgress(e Egress) { rs.egresses = append(rs.egresses, e) }

// SetReturnPaths lets replies take other paths than IP routing.
func (rs *Responder) SetReturnPaths(paths ReturnPaths) { rs.returnPaths = paths }

// Configure follows a commit.
func (rs *Responder) Configure(config *spec.Config) {
	rs.config = config
	rs.sources.Store(&config.AllowFrom)
	if old, perSecond := rs.limiter.Load(), config.Limits.EgressEchoRate; old == nil || old.Burst() != perSecond {
		rs.limiter.Store(rate.NewLimiter(rate.Limit(perSecond), perSecond))
	}
}

// Admit applies the allowed sources and the rate limit to a request. It is called without
// the lock. The error is a drop.Reason.
func (rs *Responder) Admit(from netip.Addr) error {
	sources, limiter := rs.sources.Load(), rs.limiter.Load()
	if sources != nil && len(*sources) > 0 && !slices.ContainsFunc(*sources, func(p netip.Prefix) bool { return p.Contains(from) }) {
		return drop.EchoForbidden
	}
	if limiter == nil {
		return drop.EchoRate
	}
	withinRate := limiter.Allow()
	if !withinRate {
		return drop.EchoRate
	}
	return nil
}

// Verdicts counts the requests that were judged, by return code.
func (rs *Responder) Verdicts() map[lspping.ReturnCode]uint64 { return maps.Clone(rs.verdicts) }

// Respond handles a request that arrived at an interface. Malformed is the error from
// parsing it, if any. The result is a drop.Reason, and means no reply.
func (rs *Responder) Respond(m *lspping.Message, malformed error, came *frame.Arrival, ifindex int32, local *frame.Local) error {
	routes := rs.options.Routes
	r := &Request{Message: *m, Came: came, Ifindex: ifindex, VRF: routes.VRFOf(ifindex)}
	r.KernelSwitches = routes.Labels().Switches() && !local.InUDP
	r.LabelsIgnored = r.KernelSwitches && !routes.Labels().Inputs[ifindex]

	switch from := r.From(); {
	case !from.IsGlobalUnicast() && !from.IsLinkLocalUnicast(), from.Is4In6(), ipudp.IsOAM(from):
		return drop.EchoSource
	case r.Flags&lspping.OnlyOnTTLExpiry != 0 && len(came.Labels()) > 0 && !came.Expired:
		return drop.EchoType // RFC 8029 §3
	case !rs.addressedHere(r):
		return nil
	}
	v, err := rs.judge(r, malformed)
	if err != nil {
		return err
	}
	rs.verdicts[v.Code]++

	// Mode 3 is answered as mode 2 (RFC 9570 §4). There is no control channel for mode 4.
	if r.ReplyMode != lspping.NoReply && r.ReplyMode != lspping.ReplyControlChannel {
		rs.reply(r, v)
	}
	return nil
}

// judge reaches the verdict on a request (RFC 8029 §4.4).
func (rs *Responder) judge(r *Request, malformed error) (Verdict, error) {
	settings := &rs.config.Reverse
	var unusable error
	r.ReversePath, unusable = r.Reverse.Path(settings.Codes)
	switch {
	case errors.Is(unusable, lspping.ErrUnknownSubTLV):
		r.Unknown = append(r.Unknown, r.ReverseTLV())
	case errors.Is(unusable, lspping.ErrMulticast):
		r.ReverseIsMulticast = true
	case unusable != nil:
		malformed = unusable
	}
	switch {
	case malformed != nil, r.ReplyMode < lspping.NoReply, r.ReplyMode > lspping.ReplySpecifiedPath, len(r.Reverse) > settings.MaxSubTLVs:
		r.Unknown = nil
		return Verdict{Code: lspping.Malformed}, nil //nolint:nilerr // It is answered, not dropped.
	case len(r.Unknown) > 0:
		return Verdict{Code: lspping.NotUnderstood}, nil
	case r.Came.Foreign > 0:
		return rs.judgeTransit(r), nil
	case rs.checkMapping(r) == lspping.DownstreamMismatch:
		return Verdict{Code: lspping.DownstreamMismatch, Subcode: 1}, nil
	}
	fec := r.FEC()
	for _, egress := range rs.egresses {
		if !egress.Serves(fec) {
			continue
		}
		v, err := egress.Judge(r)
		if v.Code == lspping.Egress {
			v.mappings = rs.budMappings(r)
		}
		return v, err
	}
	return Verdict{Code: lspping.NoMapping, Subcode: 1}, nil
}
