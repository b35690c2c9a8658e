package netsim

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// linkPatience is how long a link's new session waits for its peer before it has failed.
const linkPatience = 4 * time.Second

// linkEnd is an end of a link's own session.
type linkEnd struct {
	end
	config LinkConfig
	port   *port
}

func (a *Agent) startLink(c LinkConfig, p *port) {
	s := &linkEnd{config: c, port: p}
	s.Timers = c.Timers
	s.open(a, s, bus.LinkEnd, c.Name)
	a.links[p] = s
	s.publish()
	a.net.set(&s.transmit, 0)
	a.net.After(linkPatience, func() {
		s.starting = false
		s.publish()
	})
}

func (s *linkEnd) carry() (*end, arrival) {
	farAgent := s.port.far.router.Agent
	s.net.passBy(s.port)
	switch {
	case !s.port.delivers():
	case s.config.Echo:
		if s.port.far.delivers() {
			return &s.end, arrival{}
		}
	case farAgent != nil:
		if far := farAgent.links[s.port.far]; far != nil && !far.config.Echo {
			return &far.end, arrival{}
		}
	}
	return nil, arrival{}
}

func (*linkEnd) react(bus.State) {}

func (s *linkEnd) describe(out *bus.Session) {
	out.Interface = s.port.name
	if s.config.Echo {
		out.RemoteAddress = s.port.far.address
	}
	if !s.port.hasCarrier() && failsToSend(out.Reason) {
		out.Reason = bus.CannotSend
	}
}
