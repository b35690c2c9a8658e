package control

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// egressKey tells egress sessions apart. RFC 7726 §2.1 leaves out the ingress,
// but two of them may well pick the same discriminator.
type egressKey struct {
	fec     lspping.FEC
	ingress netip.Addr
	remote  bfd.Discriminator
}

// String is the session's name.
func (k egressKey) String() string {
	return fmt.Sprintf("%v from %v #%08x", k.fec, k.ingress, uint32(k.remote))
}

// egress is the end of an RFC 5884 session that an echo request creates.
type egress struct {
	end
	key egressKey
	// arrived and ifindex are how the last request came, and labels what of that was the FEC's.
	arrived string
	labels  mpls.Stack
	ifindex int32
	// vrf is the index of the VRF that the interface was in.
	vrf int32
	// binding is nil for a FEC of the router's own prefixes.
	binding *spec.Binding
	use     *bindingUse
	// requests counts those since the session was last Up.
	requests int
	// replyError is why the last echo reply to its ingress could not be sent.
	replyError error

	// reverse is the path that the ingress asks for, and detour why it is not used.
	reverse lspping.Path
	detour  error
}

// bootstrapEgress follows an admitted request that has a discriminator. It sets
// the reverse path, or withdraws it if it names none (RFC 9612 §3.1).
func (p *Plane) bootstrapEgress(key egressKey, found admission, r *request) error {
	s := p.egress[key]
	switch {
	case s == nil && len(p.egress) >= p.config.Limits.MaxEgressSessions:
		return drop.SessionLimit
	case s == nil:
		s = &egress{key: key, end: end{plane: p}}
		s.note(found, r)
		p.startEgress(s, found)
	default:
		s.note(found, r)
	}
	if !s.up() {
		// One request may just have crossed our last packet. A second
		// shows that the ingress does not hear us.
		s.requests++
		s.patient = s.patient && s.requests < patientAttempts
		s.hold()
	}
	s.refresh()
	p.Engine.Bootstrap(s.session, key.remote)
	return nil
}

func (p *Plane) startEgress(s *egress, found admission) {
	s.plane, s.loopback = p, randomLoopback(s.key.ingress.Is6())
	s.bind(found)
	if s.binding != nil && s.binding.Match.FEC == s.key.fec {
		s.key.fec = s.binding.Match.FEC // One copy will do.
	}
	id := bus.Session{Kind: bus.LSPEgress, Name: s.key.String()}
	id.FEC = id.Name[:strings.LastIndex(id.Name, " from ")]
	if s.use != nil {
		id.DownCount, s.use.downCount = s.use.downCount, 0
	}
	s.start(p, s, fsm.Egress, id)
	p.egress[s.key] = s
}

// note remembers the request that was last admitted.
func (s *egress) note(found admission, r *request) {
	s.labels, s.reverse = slices.Clone(found.labels), r.reverse
	s.ifindex, s.vrf = r.ifindex, r.vrf.Index
	if s.arrived = s.labels.String(); slices.ContainsFunc(r.arrival.Labels(), s.plane.Network.Labels().EndsHere) {
		s.arrived = r.arrival.Labels().String()
	}
}

// bind takes the session's config from what admits it.
func (s *egress) bind(found admission) {
	p := s.plane
	var binding *spec.Binding
	if len(found.bindings) > 0 {
		if s.binding != nil {
			binding = p.config.Bindings[s.binding.Name]
		}
		if binding == nil || binding.Match != found.bindings[0].Match {
			binding = p.bindings.leastUsed(found.bindings)
		}
	}
	s.unbind()
	if s.binding, s.params = binding, found.own; binding != nil {
		s.params, s.use = &binding.Params, p.bindings.use[binding.Name]
		s.use.sessions++
	}
}

func (s *egress) unbind() {
	if s.use != nil {
		s.use.sessions--
		s.use = nil
	}
}

// hold removes the session unless it comes Up or is asked for again in time.
func (s *egress) hold() {
	s.timer.set(s.plane, s.plane.config.Limits.EgressHoldTime, s.remove)
}

func (s *egress) remove() {
	s.plane.Engine.Remove(s.session)
	s.forget()
	s.release()
}

func (s *egress) release() {
	if s.use != nil {
		s.use.downCount += s.shown.downCount
	}
	s.unbind()
	delete(s.plane.egress, s.key)
}

func (s *egress) resolve() (engine.Spec, error) {
	p := s.plane
	vrf := p.Network.VRFOf(s.vrf)
	if vrf.Index != s.vrf {
		return engine.Spec{}, errors.New("the VRF that its LSP arrives in has been deleted")
	}
	found := p.admit(vrf, s.key.fec, s.key.ingress, s.labels)
	if !found.allowed() || s.up() && found.source().IsValid() && found.source() != s.own {
		// Its FEC is gone (RFC 7726 §2.3), or it needs another source
		// address, which only a new session may have (RFC 5884 §7).
		s.close()
		s.release()
		return engine.Spec{}, nil
	}
	s.bind(found)

	_, prefix := lspping.PrefixOf(s.key.fec)
	out := engine.Spec{Accept: engine.Accept{Via: engine.ViaLSP, PinPeer: true, KernelSwitched: prefix}}
	ifindex := scope(s.key.ingress, s.ifindex, vrf)
	if source := found.source(); source.IsValid() && source.Is4() != s.key.ingress.Is4() {
		return out, fmt.Errorf("source address %v cannot reach %v", source, s.key.ingress)
	}
	source, err := s.pinnedSource(found.source(), func() (netip.Addr, error) {
		if source := p.sourceAmong(vrf, s.key.ingress, s.key.fec.Address()); source.IsValid() {
			return source, nil
		}
		return p.Network.Source(s.key.ingress, ifindex)
	})
	if err == nil {
		out.Send, err = s.wayBack(netip.AddrPortFrom(source, s.port), ifindex, p.reversePolicy(&found))
	}
	return out, err
}

// wayBack wraps the packets for the reverse path, or else for IP routing.
func (s *egress) wayBack(from netip.AddrPort, ifindex int32, policy spec.ReversePolicy) (frame.Wrapping, error) {
	routed := frame.Routed(from, netip.AddrPortFrom(s.key.ingress, bfd.PortMultihop), ifindex)
	if s.detour = nil; s.reverse.Empty() {
		return routed, nil
	}
	back, err := s.plane.findReturn(&s.reverse, policy, s.key.ingress)
	if err == nil {
		var directed frame.Wrapping
		if directed, err = s.plane.along(back, routed, netip.AddrPortFrom(s.loopback, bfd.PortSingleHop)); err == nil {
			return directed, nil
		}
	}
	if s.detour = err; policy.RoutedFallback {
		return routed, nil
	}
	return frame.Wrapping{}, err
}

func (s *egress) react(before engine.Report) {
	switch {
	case s.report.Cause == fsm.PeerAdminDown:
		s.remove() // Without reporting a change of state (RFC 7726 §2.3).
	case s.up():
		s.requests, s.patient = 0, false
		s.timer.stop()
	case before.State == bfd.Up:
		s.hold()
	}
}

func (s *egress) describe(status *Status) {
	status.RemoteAddress, status.RemoteDiscriminator = s.key.ingress, uint32(s.key.remote)
	status.Labels, status.Binding = s.arrived, ""
	if s.binding != nil {
		status.Binding = s.binding.Name
	}
	switch status.Reverse = (bus.Reverse{Path: s.reverse.String()}); {
	case s.reverse.Empty():
	case s.detour == nil:
		status.Reverse.Status = bus.ReverseInUse
	case s.spec.Send.Usable():
		status.Reverse.Status, status.Reverse.Detail = bus.ReverseRouted, s.detour.Error()
	default:
		status.Reverse.Status, status.Reverse.Detail = bus.ReverseNotFound, s.detour.Error()
	}
	switch reason := status.Reason; {
	case s.up() && s.replyError != nil:
		status.Detail = "it cannot send its echo replies: " + refusedByKernel(s.replyError).Error()
	case s.requests > 1 && (reason == bus.Timeout || reason == bus.PeerDown || reason == bus.NoAnswer):
		status.Reason, status.Detail = bus.NoAnswer, s.orRefusal("echo requests arrive, but the ingress does not hear our packets")
	case s.requests == 0 && reason == bus.CannotSend && s.report.Cause == fsm.TimedOut:
		// That the LSP is broken matters more than that the way back is too.
		status.Reason, status.Detail = bus.Timeout, "the peer's packets stopped arriving"
	}
}
