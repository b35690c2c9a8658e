package control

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
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// pseudowire is one end of a session over VCCV (RFC 5885).
type pseudowire struct {
	end
	config  *spec.Pseudowire
	circuit bus.Circuit
}

func (p *Plane) applyPseudowires() {
	for name, s := range p.pseudowires {
		// A type holds for the life of a pseudowire (RFC 5885 §3.3, rule 5).
		if c, old := p.config.Pseudowires[name], s.config; c == nil || c.Channel != old.Channel || c.InLabel != old.InLabel || c.InSession != old.InSession {
			s.close()
			delete(p.pseudowires, name)
		}
	}
	for name, config := range p.config.Pseudowires {
		switch s := p.pseudowires[name]; {
		case s == nil:
			// IPv6 takes the same destination, mapped (RFC 5885 §3.2).
			s = &pseudowire{config: config, end: end{params: &config.Params, loopback: randomLoopback(false)}}
			s.start(p, s, fsm.Active, bus.Session{Kind: bus.PseudowireEnd, Name: name})
			s.bePatient(patience)
			p.pseudowires[name] = s
		case s.config != config:
			s.config, s.params = config, &config.Params
			s.refresh()
		}
	}
}

// signals holds what each state of the circuit is sent as (RFC 6310 §6.1.3).
var signals = map[bus.Circuit]bfd.Diagnostic{bus.CircuitDown: bfd.ConcatenatedPathDown, bus.CircuitDormant: bfd.ReverseConcatenatedPathDown}

func (s *pseudowire) resolve() (engine.Spec, error) {
	c := s.config
	out := engine.Spec{Accept: engine.Accept{
		Key: engine.PseudowireKey(c.InLabel, c.InSession), Via: engine.ViaPseudowire,
		Pseudowire: engine.Pseudowire{Form: c.Channel.Form(), Tunnel: c.Ends, Cookie: c.InCookie},
	}}
	if !c.Channel.CV.IsRaw() {
		out.Accept.MinTTL = 255 // RFC 5885 §3.2
	}
	if s.circuit = s.plane.circuit(c.Circuit); c.Channel.CV.HasStatus() {
		out.Config.WhileUp = signals[s.circuit]
	}
	var err error
	out.Send, err = s.wrap()
	return out, err
}

// circuit looks at an attachment circuit. One without a carrier cannot receive,
// and one that is dormant only may not send.
func (p *Plane) circuit(name string) bus.Circuit {
	switch iface, err := p.Network.Interface(name); {
	case name == "":
		return ""
	case err != nil:
		return bus.CircuitDown
	case iface.Dormant:
		return bus.CircuitDormant
	}
	return bus.CircuitUp
}

func (s *pseudowire) wrap() (w frame.Wrapping, err error) {
	c := s.config
	var next frame.Neighbour
	if c.Channel.L2TP {
		next.Ifindex, err = s.l2tpVRF()
	} else {
		next, err = s.plane.nextHop(&c.Tunnel)
	}
	var source netip.Addr
	if err == nil && !c.Channel.CV.IsRaw() {
		source, err = s.source(c.Source, func() (netip.Addr, error) { return s.chooseSource(next) })
	}
	if err != nil {
		return w, err
	}
	from, to := netip.AddrPortFrom(source, s.port), netip.AddrPortFrom(s.loopback, bfd.PortSingleHop)
	if source.Is6() {
		to = netip.AddrPortFrom(netip.AddrFrom16(s.loopback.As16()), to.Port())
	}
	if c.Channel.L2TP {
		w = frame.InL2TP(c.Channel.CV, from, to, c.Ends, c.OutSession, c.OutCookie)
		w.Exit.Ifindex = next.Ifindex
		return w, nil
	}
	return frame.InPseudowire(c.Channel, from, to, c.OutLabel, c.Tunnel.Push, next), nil
}

// l2tpVRF returns the index of the VRF that an L2TP tunnel is in.
func (s *pseudowire) l2tpVRF() (int32, error) {
	local := s.config.Ends.Local.Addr()
	vrf, err := s.plane.vrfNamed(s.config.VRF, local)
	if err == nil && !s.plane.Network.IsLocal(local) {
		err = fmt.Errorf("%v is not an address of this router", local)
	}
	return vrf.Index, err
}

func (s *pseudowire) chooseSource(next frame.Neighbour) (netip.Addr, error) {
	p, tunnel := s.plane, &s.config.Tunnel
	if tunnel.NextHop.IsValid() {
		return p.Network.Source(tunnel.NextHop, next.Ifindex)
	}
	if source := cmp.Or(p.addressFor(next.Ifindex, false), p.addressFor(next.Ifindex, true)); source.IsValid() {
		return source, nil
	}
	return netip.Addr{}, fmt.Errorf("neither %q nor the loopback has an address: set source-addr", tunnel.Interface)
}

func (s *pseudowire) react(before engine.Report) {
	if s.reenabled(&before) {
		s.bePatient(patience)
	}
}

func (s *pseudowire) describe(status *Status) {
	c := s.config
	status.RemoteAddress, status.Interface = c.Ends.Remote.Addr(), c.Tunnel.Interface
	if status.Labels = ""; !c.Channel.L2TP {
		status.Labels = append(slices.Clone(c.Tunnel.Push.Labels), c.OutLabel).String()
	}
	if c.Channel.CV.IsRaw() {
		status.SourcePort = 0
	}
	status.Pseudowire = bus.Pseudowire{
		CCType: uint8(c.Channel.CC), CVType: c.Channel.CV.Name(), Circuit: s.circuit, Defect: s.defect(status.Reason), Bandwidth: s.bandwidth(),
	}

	ours, theirs := c.Channel.Form(), s.report.Stray
	switch refused := s.report.Refused; {
	case status.Reason != bus.Timeout && status.Reason != bus.NoAnswer && status.Reason != bus.PeerDown && status.Reason != bus.PeerAdminDown:
	case s.report.Heard: // Its last word of the old type still holds.
	case errors.Is(refused, drop.CCType):
		status.Reason, status.Detail = bus.TypeMismatch, fmt.Sprintf("the peer sends %s, and we use %s", theirs.DescribeCC(), ours.DescribeCC())
	case errors.Is(refused, drop.CVType):
		status.Reason, status.Detail = bus.TypeMismatch, fmt.Sprintf("the peer sends %s, and we use %v", theirs.DescribeCV(), c.Channel.CV)
	}
}

// defect follows RFC 5885 §3.1 and RFC 6310 §6.2.
func (s *pseudowire) defect(reason bus.Reason) bus.Defect {
	switch r, status := &s.report, s.config.Channel.CV.HasStatus(); {
	case s.up() && status && r.RemoteDiagnostic == bfd.ConcatenatedPathDown:
		return bus.ReceiveDefect
	case s.up() && status && r.RemoteDiagnostic == bfd.ReverseConcatenatedPathDown:
		return bus.TransmitDefect
	case s.up(), reason == bus.Starting, reason == bus.Disabled, reason == bus.PeerAdminDown:
		return ""
	case r.Heard:
		return bus.TransmitDefect
	}
	return bus.ReceiveDefect
}

// bandwidth returns the bits a second that the session sends, on average.
func (s *pseudowire) bandwidth() uint64 {
	if !s.spec.Send.Usable() || s.report.TxInterval == 0 {
		return 0
	}
	size := bfd.HeaderSize
	if keys := s.spec.Config.Keys; keys != nil && keys.Send != nil {
		size += keys.Send.SectionSize()
	}
	bits, gap := 8*len(s.spec.Send.Append(nil, make([]byte, size))), fsm.MeanGap(s.report.TxInterval, s.params.Multiplier)
	return uint64(time.Duration(bits) * time.Second / gap)
}
