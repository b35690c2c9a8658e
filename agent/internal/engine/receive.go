package engine

import (
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func (e *Engine) receive(in *frame.In) {
	if err := e.deliver(in); err != nil {
		e.drops.Count(err)
	}
}

func (e *Engine) deliver(in *frame.In) error {
	a := &e.arrival
	if err := a.Unwrap(in, e.local); err != nil {
		return err
	}
	var packet bfd.Packet
	whole, err := packet.Parse(a.Payload)
	if err != nil {
		return err
	}
	via, err := e.wayIn(&packet)
	if err != nil {
		return err
	}
	s := e.demultiplex(in, via, &packet)
	if s == nil {
		return drop.NoSession
	}

	switch err = s.admits(a, via, &packet); {
	case err != nil:
	case s.spec.Tree != nil:
		err = e.hearTail(s, via, &packet, whole)
	default:
		err = s.machine.Receive(e.now.Add(-in.Age), &packet, whole)
	}
	if err == nil {
		s.Counters.Received.Add(1)
		s.report.Peer, s.report.Refused, s.excused = a.IP.Src, nil, false
		if via != s.report.Via && s.spec.Accept.PinPeer {
			s.report.Via = via
			e.report(s)
		}
	} else {
		s.Counters.Dropped.Add(1)
		if s.report.Refused == nil && s.report.State != bfd.Up {
			s.report.Refused, s.report.Stray = err, a.VCCV.Form
			e.report(s)
		}
	}
	e.service(s)
	return err
}

func (e *Engine) wayIn(p *bfd.Packet) (Via, error) {
	a, multipoint := &e.arrival, p.Flags.Has(bfd.Multipoint)
	switch port := a.IP.DstPort; {
	case a.Foreign > 0:
		return 0, drop.InTransit
	case a.VCCV.CC != 0 && (a.VCCV.Raw || port == bfd.PortSingleHop):
		return ViaPseudowire, nil
	case a.VCCV.CC != 0:
		return 0, drop.NotOAM
	case multipoint && (a.Routed || a.Channel == mpls.ChannelBFD), !multipoint && a.Channel == mpls.ChannelMultipointBFD:
		return 0, drop.Multipoint
	case multipoint && e.local.Labels[a.Innermost()] != frame.ForTree:
		return 0, drop.UnknownTree
	case multipoint:
		return ViaTree, nil
	case a.Channel == mpls.ChannelBFD:
		return ViaChannel, nil
	case a.Routed && port == bfd.PortSingleHop:
		return ViaSingleHop, nil
	case a.Routed && port == bfd.PortMultihop:
		return ViaMultihop, nil
	case port == bfd.PortSingleHop:
		return ViaLSP, nil
	}
	return 0, drop.NotOAM
}

// demultiplex finds a packet's session (RFC 5880 §6.3).
func (e *Engine) demultiplex(in *frame.In, via Via, p *bfd.Packet) *Session {
	ip := &e.arrival.IP
	switch {
	case via == ViaPseudowire:
		return e.onPseudowire(p)
	case p.YourDiscriminator != 0:
		return e.sessions[p.YourDiscriminator]
	case via == ViaTree:
		return e.byKey[TreeKey(e.arrival.Innermost(), ip.Src, p.MyDiscriminator)]
	case via == ViaMultihop:
		return e.byKey[MultihopKey(ip.Dst, ip.Src)]
	case via == ViaSingleHop:
		if s := e.byKey[SingleHopKey(in.Ifindex, ip.Src)]; s != nil {
			return s
		}
		return e.byKey[SingleHopKey(in.Ifindex, frame.Unspecified(ip.Src))]
	}
	return nil
}

// admits makes the checks that belong to the session's encapsulation.
func (s *Session) admits(a *frame.Arrival, via Via, p *bfd.Packet) error {
	accept := &s.spec.Accept
	if via == ViaPseudowire {
		if err := accept.Pseudowire.admits(&a.VCCV); err != nil {
			return err
		}
	}
	switch {
	case accept.Via&via == 0:
		return drop.WrongEncapsulation
	case a.IP.TTL < accept.MinTTL:
		return drop.TTL
	case accept.PinPeer && s.report.State == bfd.Up &&
		(p.MyDiscriminator != s.report.RemoteDiscriminator || a.IP.Src != s.report.Peer):
		return drop.PeerChanged
	}
	return nil
}
