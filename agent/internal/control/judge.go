package control

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// judge reaches the verdict on a request (RFC 8029 §4.4), and starts the session
// that it asks for. An error is a drop.Reason.
func (p *Plane) judge(r *request, malformed error) (verdict, error) {
	settings := &p.config.Reverse
	var unusable error
	r.reverse, unusable = r.Reverse.Path(settings.Codes)
	switch {
	case errors.Is(unusable, lspping.ErrUnknownSubTLV):
		r.Unknown = append(r.Unknown, r.ReverseTLV())
	case unusable != nil && !errors.Is(unusable, lspping.ErrMulticast):
		malformed = unusable
	}
	switch {
	case malformed != nil, r.ReplyMode < lspping.NoReply, r.ReplyMode > lspping.ReplySpecifiedPath, len(r.Reverse) > settings.MaxSubTLVs:
		r.Unknown = nil
		return verdict{code: lspping.Malformed}, nil //nolint:nilerr // It is answered, not dropped.
	case len(r.Unknown) > 0:
		return verdict{code: lspping.NotUnderstood}, nil
	case r.arrival.Foreign > 0:
		return p.judgeTransit(r), nil
	case p.checkMapping(r) == lspping.DownstreamMismatch:
		return verdict{code: lspping.DownstreamMismatch, subcode: 1}, nil
	}
	if fec, ok := targets(r)[len(targets(r))-1].(lspping.Tree); ok {
		return p.judgeTree(fec, r)
	}
	return p.judgeEgress(r, unusable != nil)
}

// targets returns a request's FECs down to that of the LSP. Those of reserved
// labels may follow it, and those of entropy labels stand anywhere (RFC 8012 §4).
func targets(r *request) []lspping.FEC {
	fecs := slices.DeleteFunc(slices.Clone(r.FECs), func(fec lspping.FEC) bool {
		f, ok := fec.(lspping.Nil)
		return ok && (f.Entropy || f.Label == mpls.EntropyIndicator)
	})
	if len(fecs) == 0 {
		return r.FECs
	}
	for len(fecs) > 1 && isNil(fecs[len(fecs)-1]) {
		fecs = fecs[:len(fecs)-1]
	}
	return fecs
}

func isNil(fec lspping.FEC) bool {
	_, ok := fec.(lspping.Nil)
	return ok
}

func (p *Plane) judgeEgress(r *request, multicastReverse bool) (verdict, error) {
	fecs := targets(r)
	key := egressKey{fecs[len(fecs)-1], r.arrival.IP.Src, r.Discriminator}
	if old, ok := key.fec.(lspping.PWid); ok && !old.Sender.IsValid() { // RFC 8029 §3.2.8
		old.Sender = key.ingress
		key.fec = old
	}
	found, depth := p.admitStack(r.vrf, key.fec, fecs[:len(fecs)-1], key.ingress, r.arrival.Labels())
	v := verdict{code: found.code, subcode: depth, policy: p.reversePolicy(&found)}
	switch {
	case found.code != lspping.Egress && isNil(fecs[0]):
		v.code = lspping.Egress // Nothing is validated (RFC 8029 §4.4.1), and so nothing admitted.
	case found.code != lspping.Egress:
		return v, nil
	case p.discards(r, key.fec):
		v.code, v.subcode = lspping.NoLabelEntry, uint8(len(r.arrival.Labels()))
		return v, nil
	case !p.cameByAdjacency(key.fec, r.ifindex):
		v.code = lspping.WrongInterface
		return v, nil
	}

	switch v.source = p.sourceAmong(r.vrf, key.ingress, found.source(), key.fec.Address()); {
	case r.Discriminator == 0:
		return v, nil
	case !found.allowed(): // Policy refuses without a reply (RFC 7726 §2.1).
		return v, drop.EgressDisabled
	case multicastReverse:
		v.code, v.subcode = lspping.MulticastReverse, 0
		return v, nil
	}
	if !r.reverse.Empty() && !p.canReturn(&r.reverse, v.policy, key.ingress) {
		if v.code, v.subcode = lspping.ReverseNotFound, 0; !v.policy.RoutedFallback {
			return v, nil
		}
	}
	return v, p.bootstrapEgress(key, found, r)
}

// admitStack validates a FEC, and each outer one whose label is still there. It
// also returns the depth of the FEC that the verdict is about.
func (p *Plane) admitStack(vrf frame.VRF, fec lspping.FEC, outer []lspping.FEC, ingress netip.Addr, labels mpls.Stack) (admission, uint8) {
	labels = slices.DeleteFunc(slices.Clone(labels), func(l mpls.Label) bool { return l < mpls.FirstOrdinary && !l.IsExplicitNull() })
	found := p.admit(vrf, fec, ingress, labels)
	if left := p.withoutOwnLabels(vrf, fec, labels); found.bindings == nil && len(left) < len(labels) {
		// The session then does not depend on the label. If that goes, it falls, and is not just removed.
		return p.admit(vrf, fec, ingress, left), 1
	}
	if found.code == lspping.WrongLabel && len(outer) > 0 && len(labels) > 1 {
		found = p.admit(vrf, fec, ingress, labels[len(labels)-1:]) // The others may have bindings of their own.
	}
	if found.code != lspping.Egress {
		return found, 1
	}
	for depth := 2; depth <= min(len(labels), len(outer)+1); depth++ {
		above, label := outer[len(outer)+1-depth], labels[len(labels)-depth]
		expected := len(found.labels) >= depth && found.bindings != nil && slices.Contains(found.bindings[0].Outer, above)
		if expected || isNil(above) && label.IsExplicitNull() {
			continue
		}
		if code := p.admit(vrf, above, ingress, mpls.Stack{label}).code; code != lspping.Egress {
			return admission{code: code}, uint8(depth)
		}
	}
	return found, 1
}

// cameByAdjacency checks that a request for an adjacency segment came over that
// link (RFC 8287 §7.4).
func (p *Plane) cameByAdjacency(fec lspping.FEC, ifindex int32) bool {
	f, ok := fec.(lspping.SRAdjacency)
	return !ok || f.Kind != lspping.IPv4Adjacency && f.Kind != lspping.IPv6Adjacency || slices.Contains(p.Network.Addresses(ifindex), f.Remote)
}
