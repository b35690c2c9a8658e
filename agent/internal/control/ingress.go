package control

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// ingress is the end of an RFC 5884 session that sends into the LSP. Its echo
// requests are in bootstrap.go, with reverse.go and multipath.go adding to them.
type ingress struct {
	end
	// given is the config of its entry, and config that with any steering added.
	given, config *spec.Ingress
	// loopback is its destination where the config names none.
	loopback netip.Addr
	ping     pingState
	reverse  reverseState
	// flow is set for each session of an entry that has multipath.
	flow *flow
}

// applyIngress looks only at the sessions whose config differs, since a router may
// have thousands.
func (p *Plane) applyIngress(old, wanted map[string]*spec.Ingress) {
	changed := spec.Changed(old, wanted)
	for _, name := range changed {
		// The egress knows a session by its FEC and source, which therefore
		// cannot change (RFC 5884 §7, RFC 7726 §2.4).
		if s, c := p.ingress[name], wanted[name]; s != nil && (c == nil || c.FEC != s.config.FEC || c.Source != s.config.Source || c.IPv6 != s.config.IPv6) {
			s.endMultipath()
			s.close()
			delete(p.ingress, name)
		}
		if i := strings.LastIndex(name, "@"); i > 0 && p.ingress[name[:i]] != nil {
			p.ingress[name[:i]].yieldNames(wanted)
		}
	}
	for _, name := range changed {
		switch s, config := p.ingress[name], wanted[name]; {
		case config == nil:
		case s == nil:
			p.ingress[name] = p.startIngress(name, config, firstFlow(name, config))
		default:
			s.given = config
			s.applyMultipath()
		}
	}
}

func (p *Plane) startIngress(name string, given *spec.Ingress, f *flow) *ingress {
	config := f.steer(given)
	s := &ingress{given: given, config: config, flow: f, end: end{params: &config.Params}, loopback: randomLoopback(config.IPv6)}
	s.start(p, s, fsm.Ingress, bus.Session{Kind: bus.LSPIngress, Name: name, FEC: config.FEC.String()})
	return s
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
	next, err := s.plane.nextHop(&s.config.Path)
	if err != nil {
		return out, err
	}
	source, err := s.source(s.config.Source, func() (netip.Addr, error) { return s.plane.chooseSource(&s.config.LSP, next) })
	if err != nil {
		return out, err
	}
	destination := s.config.Destination
	if !destination.IsValid() {
		destination = s.loopback
	}
	out.Send = frame.Labelled(netip.AddrPortFrom(source, s.port), netip.AddrPortFrom(destination, bfd.PortSingleHop), s.config.Push, next)
	if s.problem != nil {
		// The way is open again. The attempts made meanwhile sent nothing.
		s.ping.attempts = 0
		s.pingSoon()
	}
	return out, nil
}

func (s *ingress) react(before *engine.Report) {
	was, is := before.State, s.report.State
	switch {
	case before.TxInterval == 0:
		s.pingSoon() // The engine has the session now, so it will know the answer.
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
	status.Labels = s.config.Labels
	status.Interface, status.RemoteAddress, status.Verification = s.config.Interface, s.report.Peer, s.ping.verification

	status.Reverse, status.Binding, status.Route = s.describeReverse(), "", ""
	if s.flow != nil {
		status.Binding, status.Route = s.flow.set.name, s.flow.route.String()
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
