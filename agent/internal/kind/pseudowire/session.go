package pseudowire

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// end is one end of a session over VCCV.
type end struct {
	session.Session
	env     *kind.Env
	config  *Spec
	circuit bus.Circuit
}

func start(env *kind.Env, name string, config *Spec) *end {
	s := &end{env: env, config: config}
	s.Params = &config.Params
	s.Loopback = routing.RandomLoopback(false) // IPv6 takes the same destination, mapped (RFC 5885 §3.2).
	s.Start(env.Sessions, s, session.Identity{Role: fsm.Active, Kind: bus.PseudowireEnd, Name: name})
	s.StartWithin(session.StartTime)
	return s
}

// CanBecome implements kind.Configured. A type holds for the life of a pseudowire
// (RFC 5885 §3.3, rule 5).
func (s *end) CanBecome(c *Spec) bool {
	return c != nil && c.Channel == s.config.Channel && c.InLabel == s.config.InLabel && c.InSession == s.config.InSession
}

// Reconfigure implements kind.Configured.
func (s *end) Reconfigure(c *Spec) {
	s.config, s.Params = c, &c.Params
	s.Refresh()
	s.followTrials()
}

// signals holds what each state of the circuit is sent as (RFC 6310 §6.1.3).
var signals = map[bus.Circuit]bfd.Diagnostic{bus.CircuitDown: bfd.ConcatenatedPathDown, bus.CircuitDormant: bfd.ReverseConcatenatedPathDown}

func (s *end) Resolve() (engine.Spec, error) {
	c := s.config
	out := engine.Spec{Accept: engine.Accept{
		Key: engine.PseudowireKey(c.InLabel, c.InSession), Via: engine.ViaPseudowire,
		Pseudowire: engine.Pseudowire{Form: c.Channel.Form(), Tunnel: c.Ends, Cookie: c.InCookie},
	}}
	if !c.Channel.CV.IsRaw() {
		out.Accept.MinTTL = 255 // RFC 5885 §3.2
	}
	s.circuit = s.findCircuit()
	if c.Channel.CV.HasStatus() {
		out.Config.WhileUp = signals[s.circuit]
	}
	var err error
	out.Send, err = s.wrap()
	return out, err
}

// findCircuit looks at the attachment circuit. One without a carrier cannot receive, and
// one that is dormant only may not send.
func (s *end) findCircuit() bus.Circuit {
	if s.config.Circuit == "" {
		return ""
	}
	iface, err := s.env.Routes.Interface(s.config.Circuit)
	switch {
	case err != nil:
		return bus.CircuitDown
	case iface.Dormant:
		return bus.CircuitDormant
	}
	return bus.CircuitUp
}

func (s *end) wrap() (w frame.Wrapping, err error) {
	c := s.config
	var next frame.Neighbour
	if c.Channel.L2TP {
		next.Ifindex, err = s.l2tpVRF()
	} else {
		next, err = s.env.Routes.NextHop(&c.Tunnel)
	}
	var source netip.Addr
	if err == nil && !c.Channel.CV.IsRaw() {
		source, err = s.PickSource(c.Source, func() (netip.Addr, error) { return s.chooseSource(next) })
	}
	if err != nil {
		return w, err
	}
	from, to := netip.AddrPortFrom(source, s.Port()), netip.AddrPortFrom(s.Loopback, bfd.PortSingleHop)
	if source.Is6() {
		to = netip.AddrPortFrom(netip.AddrFrom16(s.Loopback.As16()), to.Port())
	}
	if c.Channel.L2TP {
		w = frame.InL2TP(c.Channel.CV, from, to, c.Ends, c.OutSession, c.OutCookie)
		w.Exit.Ifindex = next.Ifindex
		return w, nil
	}
	return frame.InPseudowire(c.Channel, from, to, c.OutLabel, c.Tunnel.Push, next), nil
}

// l2tpVRF returns the index of the VRF that an L2TP tunnel is in.
func (s *end) l2tpVRF() (int32, error) {
	local := s.config.Ends.Local.Addr()
	vrf, err := s.env.Routes.VRFNamed(s.config.VRF, local)
	if err == nil && !s.env.Routes.IsLocal(local) {
		err = fmt.Errorf("%v is not an address of this router", local)
	}
	return vrf.Index, err
}

func (s *end) chooseSource(next frame.Neighbour) (netip.Addr, error) {
	routes, tunnel := s.env.Routes, &s.config.Tunnel
	if tunnel.NextHop.IsValid() {
		return routes.Source(tunnel.NextHop, next.Ifindex)
	}
	if source := cmp.Or(routes.InterfaceAddress(next.Ifindex, false), routes.InterfaceAddress(next.Ifindex, true)); source.IsValid() {
		return source, nil
	}
	return netip.Addr{}, fmt.Errorf("neither %q nor the loopback has an address: set source-addr", tunnel.Interface)
}

func (s *end) React(before engine.Report) {
	if s.Reenabled(&before) {
		s.StartWithin(session.StartTime)
	}
	s.followTrials()
}

func (s *end) Describe(out *status.Status) {
	c, r := s.config, s.Report()
	out.RemoteAddress, out.Interface = c.Ends.Remote.Addr(), c.Tunnel.Interface
	out.Labels = ""
	if !c.Channel.L2TP {
		out.Labels = append(slices.Clone(c.Tunnel.Push.Labels), c.OutLabel).String()
	}
	if c.Channel.CV.IsRaw() {
		out.SourcePort = 0
	}
	out.Pseudowire = bus.Pseudowire{
		CCType: uint8(c.Channel.CC), CVType: c.Channel.CV.Name(), Circuit: s.circuit, Defect: s.defect(out.Reason), Bandwidth: s.bandwidth(),
	}

	ours, theirs := c.Channel.Form(), r.Stray
	switch {
	case out.Reason != bus.Timeout && out.Reason != bus.NoAnswer && out.Reason != bus.PeerDown && out.Reason != bus.PeerAdminDown:
	case r.Heard: // The peer's last valid packet has not timed out, so do not report a mismatch yet.
	case errors.Is(r.Refused, drop.CCType):
		out.Reason, out.Detail = bus.TypeMismatch, fmt.Sprintf("the peer sends %s, and we use %s", theirs.DescribeCC(), ours.DescribeCC())
	case errors.Is(r.Refused, drop.CVType):
		out.Reason, out.Detail = bus.TypeMismatch, fmt.Sprintf("the peer sends %s, and we use %v", theirs.DescribeCV(), c.Channel.CV)
	}
}

// defect follows RFC 5885 §3.1 and RFC 6310 §6.2.
func (s *end) defect(reason bus.Reason) bus.Defect {
	switch r, signalled := s.Report(), s.config.Channel.CV.HasStatus(); {
	case s.Up() && signalled && r.RemoteDiagnostic == bfd.ConcatenatedPathDown:
		return bus.ReceiveDefect
	case s.Up() && signalled && r.RemoteDiagnostic == bfd.ReverseConcatenatedPathDown:
		return bus.TransmitDefect
	case s.Up(), reason == bus.Starting, reason == bus.Disabled, reason == bus.PeerAdminDown:
		return ""
	case r.Heard:
		return bus.TransmitDefect
	}
	return bus.ReceiveDefect
}

// bandwidth returns the bits a second that the session sends, on average.
func (s *end) bandwidth() uint64 {
	send, interval := &s.Spec().Send, s.Report().TxInterval
	if !send.Usable() || interval == 0 {
		return 0
	}
	size := bfd.HeaderSize
	if keys := s.Spec().Config.Keys; keys != nil && keys.Send != nil {
		size += keys.Send.SectionSize()
	}
	bits := 8 * len(send.Append(nil, make([]byte, size)))
	return uint64(time.Duration(bits) * time.Second / fsm.MeanGap(interval, s.Params.Multiplier))
}
