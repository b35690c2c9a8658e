package lsp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/responder"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// egress is the end of a session that an echo request creates.
type egress struct {
	session.Session
	all *egresses
	key egressKey
	// arrived and ifindex are how the last request came, and labels what of that was the FEC's.
	arrived string
	labels  mpls.Stack
	ifindex int32
	// vrf is the index of the VRF that the interface was in.
	vrf int32
	// binding is nil for a FEC of the router's own prefixes.
	binding *Binding
	use     *bindingUse
	// requests counts those since the session was last Up. One may just have crossed our
	// last packet. A second shows that the ingress does not hear us.
	requests int
	// replyError is why the last echo reply to its ingress could not be sent.
	replyError error

	// reverse is the path that the ingress asks for, and reverseError why it is not used.
	reverse      lspping.Path
	reverseError error
}

func (s *egress) start(found validation) {
	s.Loopback = routing.RandomLoopback(s.key.ingress.Is6())
	s.bind(found)
	if s.binding != nil && s.binding.Match.FEC == s.key.fec {
		s.key.fec = s.binding.Match.FEC // One copy will do.
	}
	id := session.Identity{Role: fsm.Egress, Kind: bus.LSPEgress}
	id.Name, id.FEC = s.key.names()
	if s.use != nil {
		id.DownCount = s.use.downCount
		s.use.downCount = 0
	}
	s.Start(s.all.env.Sessions, s, id)
	s.all.sessions[s.key] = s
}

// noteRequest remembers the request that was last admitted.
func (s *egress) noteRequest(found validation, r *responder.Request) {
	s.labels = slices.Clone(found.labels)
	s.reverse = r.ReversePath
	s.ifindex, s.vrf = r.Ifindex, r.VRF.Index
	shown := s.labels
	if slices.ContainsFunc(r.Came.Labels(), s.all.env.Routes.Labels().EndsHere) {
		shown = r.Came.Labels()
	}
	s.arrived = shown.String()
}

// bind takes the session's config from what admits it. It keeps its binding if it can.
func (s *egress) bind(found validation) {
	bindings := s.all.bindings
	var binding *Binding
	if len(found.bindings) > 0 {
		if s.binding != nil {
			binding = bindings.config[s.binding.Name]
		}
		if binding == nil || binding.Match != found.bindings[0].Match {
			binding = bindings.leastUsed(found.bindings)
		}
	}
	s.unbind()
	s.binding = binding
	if binding == nil {
		s.Params = found.own
		return
	}
	s.Params = &binding.Params
	s.use = bindings.use[binding.Name]
	s.use.sessions++
}

func (s *egress) unbind() {
	if s.use != nil {
		s.use.sessions--
		s.use = nil
	}
}

// hold removes the session unless it comes Up or is asked for again in time.
func (s *egress) hold() { s.SetTimer(s.all.limits.EgressHoldTime, s.removeSilently) }

func (s *egress) removeSilently() {
	s.Remove()
	s.Release()
}

// Release gives up the session's binding and its key.
func (s *egress) Release() {
	if s.use != nil {
		s.use.downCount += s.Shown().DownCount
	}
	s.unbind()
	delete(s.all.sessions, s.key)
}

func (s *egress) Save(record *handover.Session) {
	request := lspping.Message{
		Header: lspping.Header{Type: lspping.Request}, FECs: []lspping.FEC{s.key.fec},
		Discriminator: s.key.remote, Reverse: s.reverse.SubTLVs(s.all.reverse.Codes),
	}
	record.Egress = &handover.Egress{
		Request: request.Append(nil), From: s.key.ingress, Ifindex: s.ifindex, Labels: s.labels, Arrived: s.arrived, Binding: s.Shown().Binding,
	}
}

// Resume has nothing to take over, since egresses.restore made the session from its record.
func (*egress) Resume(*handover.Session) bool { return true }

func (s *egress) Resolve() (engine.Spec, error) {
	routes := s.all.env.Routes
	vrf := routes.VRFOf(s.vrf)
	if vrf.Index != s.vrf {
		return engine.Spec{}, errors.New("the VRF that its LSP arrives in has been deleted")
	}
	found := s.all.bindings.validate(vrf, s.key.fec, s.key.ingress, s.labels)
	configured := found.source()
	if !found.allowed() || s.Up() && configured.IsValid() && configured != s.LastSource() {
		// Its FEC is gone (RFC 7726 §2.3), or it needs another source address, which only a
		// new session may have (RFC 5884 §7).
		s.Close()
		s.Release()
		return engine.Spec{}, nil
	}
	s.bind(found)

	_, isPrefix := lspping.PrefixOf(s.key.fec)
	out := engine.Spec{Accept: engine.Accept{Via: engine.ViaLSP, PinPeer: true, KernelSwitched: isPrefix, ReportArrival: true}}
	if configured.IsValid() && configured.Is4() != s.key.ingress.Is4() {
		return out, fmt.Errorf("source address %v cannot reach %v", configured, s.key.ingress)
	}
	ifindex := routing.Scope(s.key.ingress, s.ifindex, vrf)
	source, err := s.PinSource(configured, func() (netip.Addr, error) {
		if own := routes.SourceAmong(vrf, s.key.ingress, s.key.fec.Address()); own.IsValid() {
			return own, nil
		}
		return routes.Source(s.key.ingress, ifindex)
	})
	if err != nil {
		return out, err
	}
	out.Send, err = s.wayBack(netip.AddrPortFrom(source, s.Port()), ifindex, s.all.policyFor(&found))
	return out, err
}

// wayBack wraps the packets for the reverse path, or else for IP routing.
func (s *egress) wayBack(from netip.AddrPort, ifindex int32, policy spec.ReversePolicy) (frame.Wrapping, error) {
	routed := frame.Routed(from, netip.AddrPortFrom(s.key.ingress, bfd.PortMultihop), ifindex)
	s.reverseError = nil
	if s.reverse.Empty() {
		return routed, nil
	}
	directed, _, err := s.all.returns.direct(&s.reverse, policy, routed, netip.AddrPortFrom(s.Loopback, bfd.PortSingleHop))
	s.reverseError = err
	if err != nil && policy.RoutedFallback {
		return routed, nil
	}
	return directed, err
}

func (s *egress) React(before engine.Report) {
	switch {
	case s.Report().Cause == fsm.PeerAdminDown:
		s.removeSilently() // No change of state is reported (RFC 7726 §2.3).
	case s.Up():
		s.requests = 0
		s.Starting = false
		s.StopTimer()
	case before.State == bfd.Up:
		s.hold()
	}
}

func (s *egress) Describe(out *status.Status) {
	out.RemoteAddress, out.RemoteDiscriminator = s.key.ingress, uint32(s.key.remote)
	out.Labels, out.Binding = s.arrived, ""
	out.Interface, out.ArrivalTTL = s.all.env.Routes.InterfaceName(s.Report().ArrivalIfindex), s.Report().ArrivalTTL
	if s.binding != nil {
		out.Binding = s.binding.Name
	}
	out.Reverse = bus.Reverse{Path: s.reverse.String()}
	switch {
	case s.reverse.Empty():
	case s.reverseError == nil:
		out.Reverse.Status = bus.ReverseInUse
	case s.Spec().Send.Usable():
		out.Reverse.Status, out.Reverse.Detail = bus.ReverseRouted, s.reverseError.Error()
	default:
		out.Reverse.Status, out.Reverse.Detail = bus.ReverseNotFound, s.reverseError.Error()
	}
	switch reason := out.Reason; {
	case s.Up() && s.replyError != nil:
		out.Detail = "it cannot send its echo replies: " + session.RefusedByKernel(s.replyError).Error()
	case s.requests > 1 && (reason == bus.Timeout || reason == bus.PeerDown || reason == bus.NoAnswer):
		out.Reason, out.Detail = bus.NoAnswer, s.DropReasonOr("echo requests arrive, but the ingress does not hear our packets")
	case s.requests == 0 && reason == bus.CannotSend && s.Report().Cause == fsm.TimedOut:
		// That the LSP is broken matters more than that the way back is too.
		out.Reason, out.Detail = bus.Timeout, "the peer's packets stopped arriving"
	}
}
