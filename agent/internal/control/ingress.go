package control

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// ingress is the end of an RFC 5884 session that sends into the LSP. Its echo
// requests are in bootstrap.go, with reverse.go, multipath.go and route.go adding to them.
type ingress struct {
	end
	// owner names its entry, which may have further sessions.
	owner string
	// given is the entry with the session's way, and config that with any steering added.
	given, config *spec.Ingress
	ping          pingState
	reverse       reverseState
	// flow is set for each session of an entry that has multipath.
	flow *flow
	// signalling is where its labels come from, if they are the kernel's.
	signalling frame.Signalling
}

// applyIngress looks only at the sessions whose config differs, since a router may
// have thousands.
func (p *Plane) applyIngress(old, wanted map[string]*spec.Ingress) {
	changed := spec.Changed(old, wanted)
	var yielded []string
	for _, name := range changed {
		// The egress knows a session by its FEC and source, which therefore
		// cannot change (RFC 5884 §7, RFC 7726 §2.4).
		s, c := p.ingress[name], wanted[name]
		if s != nil && (c == nil || c.FEC != s.config.FEC || c.Source != s.config.Source || c.IPv6 != s.config.IPv6) {
			p.endRoute(name)
			s.remove()
			delete(p.ingress, name)
		}
		for i := range len(name) {
			if owner := name[:i]; name[i] == '@' && p.routes[owner] != nil {
				p.routes[owner].yieldNames(wanted)
				yielded = append(yielded, owner)
			} else if name[i] == '@' && p.ingress[owner] != nil {
				p.ingress[owner].yieldNames(wanted)
			}
		}
	}
	for _, name := range append(changed, yielded...) {
		switch s, config := p.ingress[name], wanted[name]; {
		case config == nil:
		case config.Unresolved():
			p.applyRoute(name, config)
		case s == nil:
			p.ingress[name] = p.startEntry(name, name, config)
		default:
			p.endRoute(name)
			s.given = config
			s.applyMultipath()
		}
	}
}

// startEntry starts the first session of an entry on one next hop.
func (p *Plane) startEntry(name, owner string, given *spec.Ingress) *ingress {
	s := &ingress{given: given, owner: owner}
	s.flow = s.firstFlow()
	return p.startIngress(name, s)
}

func (p *Plane) startIngress(name string, s *ingress) *ingress {
	s.config, s.loopback = s.flow.steer(s.given), randomLoopback(s.given.IPv6)
	s.params = &s.config.Params
	s.start(p, s, fsm.Ingress, bus.Session{Kind: bus.LSPIngress, Name: name, FEC: s.config.FEC.String()})
	return s
}

// remove ends the session, and those on the equal-cost paths that it found.
func (s *ingress) remove() {
	s.endMultipath()
	s.close()
}

// randomLoopback follows RFC 5884 §7 for IPv4, and the bootstrap clarification
// draft §5 for IPv6.
func randomLoopback(ipv6 bool) netip.Addr {
	if ipv6 {
		return netip.IPv6Loopback()
	}
	host := 1 + rand.Uint32N(1<<24-2)
	return netip.AddrFrom4([4]byte{127, byte(host >> 16), byte(host >> 8), byte(host)})
}

func (s *ingress) reconfigure(config *spec.Ingress) {
	old := s.config
	s.config, s.params = config, &config.Params
	redirected := s.redirect(old)
	if moved(old, config) { // What comes back about the old way says nothing about the new.
		s.ping.answered, s.ping.unanswered, s.ping.delivered = s.ping.sequence, 0, false
		s.ping.attempts = min(s.ping.attempts, patientAttempts)
		if !s.up() {
			s.ping.verification = bus.Verification{}
		}
		if s.flow != nil {
			s.flow.route = nil
		}
	}
	s.refresh()
	if redirected || moved(old, config) || old.VerifyInterval != config.VerifyInterval {
		s.pingSoon()
	}
}

// moved reports whether packets enter the network another way.
func moved(old, config *spec.Ingress) bool {
	return old.Labels != config.Labels || old.NextHop != config.NextHop || old.Interface != config.Interface || old.InUDP != config.InUDP
}

func (s *ingress) resolve() (engine.Spec, error) {
	// The egress should answer a routed packet to port 4784. Some use 3784.
	out := engine.Spec{Accept: engine.Accept{Via: engine.ViaMultihop | engine.ViaSingleHop | engine.ViaLSP, PinPeer: true}}
	_, next, err := s.plane.enter(&s.config.LSP)
	if err != nil {
		return out, err
	}
	s.findSignalling()
	source, err := s.pinnedSource(s.config.Source, func() (netip.Addr, error) { return s.plane.chooseSource(&s.config.LSP, next) })
	if err != nil {
		return out, err
	}
	out.Send = frame.Labelled(netip.AddrPortFrom(source, s.port), netip.AddrPortFrom(s.destination(), bfd.PortSingleHop), s.config.Push, next)
	if s.problem != nil {
		// The way is open again. The attempts made meanwhile sent nothing.
		s.ping.attempts = 0
		s.pingSoon()
	}
	return out, nil
}

func (s *ingress) destination() netip.Addr { return cmp.Or(s.config.Destination, s.loopback) }

func (s *ingress) react(before engine.Report) {
	was, is := before.State, s.report.State
	switch {
	case before.TxInterval == 0:
		if s.up() {
			s.cameUp() // It was adopted.
		}
		if !s.up() || s.reverse.unsettled() {
			s.pingSoon() // The engine has the session now, so it will know the answer.
		}
		s.searchSoon(firstSearch)
	case is == was:
		if s.up() && before.Via != s.report.Via {
			s.followEgress()
		}
	case is == bfd.Up:
		s.cameUp()
		s.searchIfUnsure()
	case is == bfd.AdminDown:
		s.timer.stop()
	case was == bfd.Up || was == bfd.AdminDown:
		s.patient = was == bfd.AdminDown
		s.ping.attempts, s.ping.unanswered = 0, 0
		if s.reverse.fell(); len(s.config.Reverse) > 0 {
			s.ping.verification = bus.Verification{} // The next one tells which direction failed.
		}
		s.pingSoon()
		s.searchSoon(searchAfterFall)
	}
}

func (s *ingress) describe(status *Status) {
	defer s.describeRoute(status)
	status.Labels, status.NextHop, status.Destination = s.config.Labels, s.config.NextHop, s.destination()
	if status.Group = ""; s.config.Group {
		status.Group = s.owner
	}
	status.Interface, status.RemoteAddress, status.Verification = s.config.Interface, s.report.Peer, s.ping.verification

	status.Reverse, status.Binding, status.Route = s.describeReverse(), "", ""
	if s.flow != nil {
		status.Route = s.flow.route.String()
	}
	if s.flow != nil || s.owner != status.Name {
		status.Binding = s.owner
	}

	verdict := &s.ping.verification
	switch reason := status.Reason; {
	case reason == "" || reason == bus.Disabled || reason == bus.NoKey || reason == bus.CannotSend:
	case verdict.Result != bus.Mismatch && s.refusesReverse():
		status.Reason, status.Detail = bus.BootstrapFailed, status.Reverse.Detail
	case verdict.Result == bus.Mismatch || verdict.Result == bus.NotUnderstood && s.reverse.status != bus.ReverseUnsupported:
		status.Reason, status.Detail = bus.BootstrapFailed, verdict.Detail
	case reason == bus.NoAnswer && (s.report.Heard || s.report.Refused != nil):
		status.Reason = bus.BootstrapFailed
	case reason == bus.NoAnswer && verdict.Result == bus.Verified:
		status.Reason = bus.BootstrapFailed
		status.Detail = fmt.Sprintf("%v is the egress for the FEC, but no BFD packet has come from it", verdict.Responder)
	case reason == bus.NoAnswer:
		status.Reason, status.Detail = bus.BootstrapFailed, "no egress has answered the echo requests"
	}
}
