package control

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// patience is how long a new session may take to come Up before it is said to
// have failed. A peer that is not Up sends once a second.
const patience = 4 * time.Second

// ipSession is a single-hop (RFC 5881) or multihop (RFC 5883) session.
type ipSession struct {
	end
	config *spec.IP
}

func (p *Plane) applyIP(old, wanted map[string]*spec.IP) {
	changed := spec.Changed(old, wanted)
	for _, name := range changed {
		if wanted[name] == nil {
			p.ip[name].close()
			delete(p.ip, name)
		}
	}
	for _, name := range changed {
		switch s, config := p.ip[name], wanted[name]; {
		case config == nil:
		case s == nil:
			p.ip[name] = p.startIP(name, config)
		default:
			s.config, s.params = config, &config.Params
			s.refresh()
		}
	}
}

func (p *Plane) startIP(name string, config *spec.IP) *ipSession {
	s := &ipSession{config: config, end: end{params: &config.Params}}
	id := bus.Session{Kind: bus.IPSingleHop, Name: name}
	if config.Multihop() {
		id.Kind = bus.IPMultihop
	}
	s.start(p, s, fsm.Active, id)
	s.bePatient(patience)
	return s
}

func (s *ipSession) resolve() (engine.Spec, error) {
	c, network := s.config, s.plane.Network
	accept := engine.Accept{Key: engine.MultihopKey(c.Source, c.Dest), Via: engine.ViaMultihop, MinTTL: c.RxTTL}
	port, iface := uint16(bfd.PortMultihop), frame.Interface{}
	if !c.Multihop() {
		var err error
		if iface, err = network.Interface(c.Interface); err != nil {
			return engine.Spec{}, err
		}
		peer := c.Dest
		if iface.PointToPoint {
			peer = frame.Unspecified(peer)
		}
		port, accept.Key, accept.Via = bfd.PortSingleHop, engine.SingleHopKey(iface.Index, peer), engine.ViaSingleHop
	}

	source, err := s.source(c.Source, func() (netip.Addr, error) { return network.Source(c.Dest, iface.Index) })
	if err != nil {
		return engine.Spec{}, err
	}
	send := frame.Routed(netip.AddrPortFrom(source, s.port), netip.AddrPortFrom(c.Dest, port), iface.Index)
	send.IP.TTL = c.TxTTL
	return engine.Spec{Send: send, Accept: accept}, nil
}

func (s *ipSession) react(before engine.Report) {
	if s.reenabled(&before) {
		s.bePatient(patience)
	}
}

func (s *ipSession) describe(status *Status) {
	status.RemoteAddress, status.Interface, status.IPKeys = s.config.Dest, s.config.Interface, s.config.Keys
}
