package link

import (
	"errors"
	"fmt"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/linkend"
)

// end is one end of a session between two agents, in the link's associated channel. Each packet
// names the link, so that an end comes Up only with the other end of the same one.
type end struct {
	session.Session
	env    *kind.Env
	config *Spec
	id     linkend.ID
}

func startEnd(env *kind.Env, name string, config *Spec) *end {
	s := &end{env: env, config: config, id: linkend.IDOf(name)}
	s.Params = &config.Params
	s.Start(env.Sessions, s, session.Identity{Role: fsm.Active, Kind: bus.LinkEnd, Name: name, Foremost: true})
	s.StartWithin(session.StartTime)
	return s
}

// CanBecome implements kind.Configured. On another interface it is another link.
func (s *end) CanBecome(c *Spec) bool {
	return c != nil && !c.Echo && c.Interface == s.config.Interface
}

// Reconfigure implements kind.Configured.
func (s *end) Reconfigure(c *Spec) {
	s.config, s.Params = c, &c.Params
	s.Refresh()
	s.env.Gauges.Follow(&s.Session, c.Probing)
}

func (s *end) Resolve() (engine.Spec, error) {
	iface, err := s.env.Routes.Interface(s.config.Interface)
	if err != nil {
		return engine.Spec{}, err
	}
	out := engine.Spec{Accept: engine.Accept{Key: engine.LinkKey(iface.Index, s.id), Via: engine.ViaLink}}
	next, err := s.farEnd(iface)
	if err != nil {
		return out, err
	}
	out.Send = frame.OnLink(&linkend.End{Link: s.id, MAC: next.From, Node: s.env.Node, Interface: s.config.Interface}, next)
	return out, nil
}

// farEnd says where the frames go. On Ethernet that is the address that the peer's own packets
// give, or everyone while none arrive. So the session needs neither ARP nor an IP address.
func (s *end) farEnd(iface frame.Interface) (frame.Neighbour, error) {
	c, routes := s.config, s.env.Routes
	switch {
	case iface.IPOnly:
		return frame.Neighbour{}, fmt.Errorf("interface %q carries only IP, and no MPLS", c.Interface)
	case iface.MemberOf != "":
		return frame.Neighbour{}, fmt.Errorf("interface %q is a member of %q, which takes all that arrives on it", c.Interface, iface.MemberOf)
	case iface.PointToPoint:
		return frame.Neighbour{Ifindex: iface.Index}, nil
	case iface.MAC != frame.MAC{}:
		return frame.Neighbour{Ifindex: iface.Index, From: iface.MAC, To: peerAddress(s.Report())}, nil
	case !c.Neighbour.IsValid():
		return frame.Neighbour{}, fmt.Errorf("interface %q is neither Ethernet nor point-to-point; give the far end's address", c.Interface)
	}
	return routes.Neighbour(routes.VRFOf(iface.Index), c.Interface, c.Neighbour)
}

func peerAddress(r *engine.Report) frame.Address {
	if !r.Heard || r.Sender == nil || errors.Is(r.Refused, drop.UnknownLink) || r.Sender.MAC == (frame.MAC{}) {
		return frame.Broadcast
	}
	return frame.Address(r.Sender.MAC[:])
}

func (s *end) React(before engine.Report) {
	if s.Reenabled(&before) {
		s.StartWithin(session.StartTime)
	}
	if peerAddress(&before) != peerAddress(s.Report()) {
		s.Redirect()
	}
	s.env.Gauges.Follow(&s.Session, s.config.Probing)
}

func (s *end) Describe(out *status.Status) {
	out.Interface, out.RemoteAddress, out.SourcePort = s.config.Interface, s.config.Neighbour, 0
	r := s.Report()
	if !errors.Is(r.Refused, drop.UnknownLink) || r.Sender == nil {
		return
	}
	switch {
	case out.Reason != bus.NoAnswer && out.Reason != bus.Timeout && out.Reason != bus.PeerDown && out.Reason != bus.PeerAdminDown:
	case r.Sender.Link == s.id:
		out.Detail = "its own packets come back; the link is looped"
	default:
		out.Detail = fmt.Sprintf("it hears interface %q of %q, which is an end of another link; check the cabling", r.Sender.Interface, r.Sender.Node)
	}
}
