package lsp

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp/bootstrap"
	"github.com/pathpulse/pathpulse/agent/internal/responder"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// egressKey tells egress sessions apart. RFC 7726 §2.1 leaves out the ingress, but two of
// them may well pick the same discriminator.
type egressKey struct {
	fec     lspping.FEC
	ingress netip.Addr
	remote  bfd.Discriminator
}

// names returns the session's name and its FEC as they are shown. They share their memory.
func (k egressKey) names() (name, fec string) {
	fec = k.fec.String()
	name = fmt.Sprintf("%s from %v #%08x", fec, k.ingress, uint32(k.remote))
	return name, name[:len(fec)]
}

// egresses holds the sessions of the LSPs that end here. It is a responder.Egress.
type egresses struct {
	env      *kind.Env
	limits   spec.Limits
	reverse  spec.ReverseSettings
	bindings *bindings
	returns  *returnPaths
	sessions map[egressKey]*egress
}

func newEgresses(env *kind.Env, returns *returnPaths) *egresses {
	return &egresses{env: env, bindings: newBindings(env.Routes), returns: returns, sessions: map[egressKey]*egress{}}
}

func (es *egresses) apply(shared *spec.Config, config *Config) {
	es.limits, es.reverse = shared.Limits, shared.Reverse
	ownChanged := es.bindings.ownPrefixes != config.OwnPrefixes
	es.bindings.ownPrefixes = config.OwnPrefixes
	rebound := es.bindings.apply(config.Bindings)
	for _, s := range es.sessions {
		// The LSP of a reverse path may have changed too.
		if ownChanged || !s.reverse.Empty() || es.bindings.among(rebound, s.key.fec) {
			s.Refresh()
		}
	}
}

func (es *egresses) policyFor(found *validation) spec.ReversePolicy {
	if len(found.bindings) > 0 {
		return found.bindings[0].Reverse
	}
	return es.reverse.Policy
}

// Serves takes every FEC but a tree's.
func (*egresses) Serves(fec lspping.FEC) bool {
	_, isTree := fec.(lspping.Tree)
	return !isTree
}

func (es *egresses) Judge(r *responder.Request) (responder.Verdict, error) {
	fecs := r.Targets()
	key := egressKey{fecs[len(fecs)-1], r.From(), r.Discriminator}
	if old, ok := key.fec.(lspping.PWid); ok && !old.Sender.IsValid() { // RFC 8029 §3.2.8
		old.Sender = key.ingress
		key.fec = old
	}
	found, depth := es.bindings.validateStack(r.VRF, key.fec, fecs[:len(fecs)-1], key.ingress, r.Came.Labels())
	// Our ingresses have their discriminator as the handle, so an egress can show that the
	// replies to its own do not leave.
	asker := egressKey{key.fec, key.ingress, bfd.Discriminator(r.Handle)}
	v := responder.Verdict{Code: found.code, Subcode: depth, Policy: es.policyFor(&found), Sent: func(err error) { es.replySent(asker, err) }}
	switch {
	case found.code != lspping.Egress && responder.IsNil(fecs[0]):
		v.Code = lspping.Egress // Nothing is validated (RFC 8029 §4.4.1), and so nothing admitted.
	case found.code != lspping.Egress:
		return v, nil
	case es.kernelDiscards(r, key.fec):
		v.Code, v.Subcode = lspping.NoLabelEntry, uint8(len(r.Came.Labels()))
		return v, nil
	case !es.cameByAdjacency(key.fec, r.Ifindex):
		v.Code = lspping.WrongInterface
		return v, nil
	}

	v.Source = es.env.Routes.SourceAmong(r.VRF, key.ingress, found.source(), key.fec.Address())
	switch {
	case r.Discriminator == 0:
		return v, nil
	case !found.allowed(): // Policy refuses without a reply (RFC 7726 §2.1).
		return v, drop.EgressDisabled
	case r.ReverseIsMulticast:
		v.Code, v.Subcode = lspping.MulticastReverse, 0
		return v, nil
	}
	if !r.ReversePath.Empty() && !es.returns.usable(&r.ReversePath, v.Policy, key.ingress) {
		v.Code, v.Subcode = lspping.ReverseNotFound, 0
		if !v.Policy.RoutedFallback {
			return v, nil
		}
	}
	return v, es.bootstrap(key, found, r)
}

// kernelDiscards reports whether the kernel would not deliver the packets of a prefix's LSP
// that arrive as a request did, whatever the bindings say.
func (es *egresses) kernelDiscards(r *responder.Request, fec lspping.FEC) bool {
	labels := r.Came.Labels()
	if _, isPrefix := lspping.PrefixOf(fec); !isPrefix || len(labels) == 0 || !r.KernelSwitches {
		return false
	}
	return r.LabelsIgnored || labels[0] >= mpls.FirstOrdinary && !es.env.Routes.Labels().Pops(labels[0])
}

// cameByAdjacency checks that a request for an adjacency segment came over that link (RFC 8287 §7.4).
func (es *egresses) cameByAdjacency(fec lspping.FEC, ifindex int32) bool {
	f, ok := fec.(lspping.SRAdjacency)
	if !ok || f.Kind != lspping.IPv4Adjacency && f.Kind != lspping.IPv6Adjacency {
		return true
	}
	return slices.Contains(es.env.Routes.Addresses(ifindex), f.Remote)
}

func (es *egresses) replySent(asker egressKey, err error) {
	if s := es.sessions[asker]; s != nil && (err != nil || s.replyError != nil) {
		s.replyError = err
		s.Publish()
	}
}

func (es *egresses) full() bool { return len(es.sessions) >= es.limits.MaxEgressSessions }

// bootstrap follows an admitted request that has a discriminator. It sets the reverse path,
// or withdraws it if the request names none (RFC 9612 §3.1).
func (es *egresses) bootstrap(key egressKey, found validation, r *responder.Request) error {
	s := es.sessions[key]
	switch {
	case s != nil:
		s.noteRequest(found, r)
	case es.full():
		return drop.SessionLimit
	default:
		s = &egress{all: es, key: key}
		s.noteRequest(found, r)
		s.start(found)
	}
	if !s.Up() {
		s.requests++
		if s.requests >= bootstrap.StartAttempts {
			s.Starting = false
		}
		s.hold()
	}
	s.Refresh()
	s.Bootstrap(key.remote)
	return nil
}

// restore starts a session from the echo request that an earlier run recorded, if that
// would still be admitted.
func (es *egresses) restore(left *handover.Egress) {
	request, err := lspping.Parse(left.Request)
	if err != nil || len(request.FECs) != 1 || es.full() {
		return
	}
	key := egressKey{request.FECs[0], left.From, request.Discriminator}
	path, err := request.Reverse.Path(es.reverse.Codes)
	if err != nil || es.sessions[key] != nil {
		return
	}
	vrf := es.env.Routes.VRFOf(left.Ifindex)
	found := es.bindings.validate(vrf, key.fec, key.ingress, left.Labels)
	if !found.allowed() {
		return
	}
	if source := found.source(); source.IsValid() {
		name, _ := key.names()
		if record := es.env.Sessions.Leftover(bus.LSPEgress, name); record == nil || record.Source != source {
			return
		}
	}
	s := &egress{
		all: es, key: key, arrived: left.Arrived, labels: left.Labels, ifindex: left.Ifindex, vrf: vrf.Index,
		binding: es.bindings.config[left.Binding], reverse: path,
	}
	s.start(found)
	if !s.Up() {
		s.hold()
	}
}
