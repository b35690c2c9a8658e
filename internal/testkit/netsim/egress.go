package netsim

import (
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// egressHoldTime is how long an egress keeps a session that is neither Up nor asked for.
const egressHoldTime = 15 * time.Second

// egress is the end that an echo request creates. Its packets go back by IP routing.
type egress struct {
	end
	far     *ingress
	binding string
	// requests counts those since it was last Up.
	requests int
	hold     timer
}

// bootstrap follows an echo request with a discriminator (RFC 5884 §6).
func (a *Agent) bootstrap(from *ingress) {
	origin := from.agent.router
	s := from.far
	if s == nil || s.ended {
		binding, bound := a.config.bindings[origin.loopback]
		if !bound {
			return
		}
		s = &egress{far: from, binding: binding.Name}
		s.Timers, s.toward = binding.Timers, origin
		s.hold.do = func() { a.remove(&s.end) }
		s.open(a, s, bus.LSPEgress, fmt.Sprintf("%s from %v #%08x", from.lsp.FEC, origin.loopback, from.shown.LocalDiscriminator))
		from.far = s
	}
	if s.state != bus.Up {
		s.requests++
		s.starting = s.starting && s.requests < startAttempts
		a.net.set(&s.hold, egressHoldTime)
	}
	if s.state == bus.Down {
		s.remote, s.parting = from.shown.LocalDiscriminator, 0
		a.net.set(&s.transmit, transit)
	}
	s.publish()
}

// rebind follows a change of the agent's config.
func (s *egress) rebind() {
	binding, bound := s.agent.config.bindings[s.toward.loopback]
	if !bound {
		s.agent.close(&s.end)
		return
	}
	s.wake()
	s.binding, s.Timers = binding.Name, binding.Timers
	s.publish()
}

func (s *egress) carry() (*end, arrival) {
	delivered, droppedBy := s.net.sendRouted(s.agent.router, s.toward, s.far.flow())
	if droppedBy != nil {
		droppedBy.Drops++
	}
	if !delivered || s.far.ended {
		return nil, arrival{}
	}
	return &s.far.end, arrival{}
}

func (s *egress) react(was bus.State) {
	switch {
	case s.cause == bus.PeerAdminDown:
		s.agent.remove(&s.end) // No change of state is reported (RFC 7726 §2.3).
	case s.state == bus.Up:
		s.requests = 0
		s.net.stop(&s.hold)
	case was == bus.Up:
		s.net.set(&s.hold, egressHoldTime)
	}
}

func (s *egress) describe(out *bus.Session) {
	own := s.agent.router
	out.FEC, out.Binding = s.far.lsp.FEC, s.binding
	out.LocalAddress, out.RemoteAddress, out.RemoteDiscriminator = own.loopback, s.toward.loopback, s.far.shown.LocalDiscriminator
	if s.arrived.port != nil && !s.agent.Released {
		out.Interface, out.ArrivalTTL = s.arrived.port.name, uint8(fullTTL+1-s.arrived.hops)
	}
	switch {
	case !failsToSend(out.Reason), s.requests == 0 && s.cause == bus.Timeout:
	case len(own.table[s.toward.index].routed) == 0:
		out.Reason = bus.CannotSend
	case s.requests > 1:
		out.Reason = bus.NoAnswer
	}
}
