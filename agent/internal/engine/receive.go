package engine

import (
	"cmp"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// parsed is the frame that is being handled.
type parsed struct {
	frame.Arrival
	packet bfd.Packet
	// whole is the part of the payload that the packet's Length covers.
	whole []byte
	via   Via
}

func (e *Engine) receive(in *frame.In) {
	e.packets++
	if err := e.deliver(in); err != nil {
		e.drops.Count(err)
	}
}

func (e *Engine) deliver(in *frame.In) error {
	s, err := e.parse(in)
	if err == drop.UnknownLink { //nolint:errorlint // Reasons are never wrapped, and this is the packet path.
		e.noteStranger(in.Ifindex)
	}
	if err == errForReflector { //nolint:errorlint // As above.
		return e.reflect(in)
	}
	if err != nil {
		return err
	}
	p := &e.parsed
	if err = e.admits(s, in); err == nil {
		if s.trips != nil && e.timed(s, in) || e.delivered(s, in) {
			return nil
		}
		err = e.accept(s, in)
	} else {
		s.counting.refusedAt = e.now
	}
	if err == nil {
		s.Counters.Received.Add(1)
		if p.via == ViaReflector {
			e.countAnswers(s, e.now.Add(-in.Age))
		}
	} else {
		s.Counters.Dropped.Add(1)
		if s.report.Refused == nil && s.report.State != bfd.Up {
			s.report.Refused, s.report.RefusedVia, s.report.Stray = err, p.via, p.VCCV.Form
			e.report(s)
		}
	}
	e.service(s)
	return err
}

// parse decodes a frame and finds its session.
func (e *Engine) parse(in *frame.In) (s *Session, err error) {
	p := &e.parsed
	if err := p.Unwrap(in, e.local); err != nil {
		return nil, err
	}
	if p.whole, err = p.packet.Parse(p.Payload); err != nil {
		return nil, err
	}
	if p.IP.DstPort == bfd.PortSeamless && p.VCCV.CC == 0 { // RFC 7881 §4
		return nil, errForReflector
	}
	if p.via, err = e.wayIn(&p.packet); err != nil {
		return nil, err
	}
	if p.via == ViaLink {
		return e.onLink(in, &p.packet)
	}
	s = e.demultiplex(in, p.via, &p.packet)
	if s == nil && p.via == ViaEcho && e.local.Loops {
		return nil, drop.InTransit // The sockets cannot tell another router's loop from ours.
	}
	if s == nil {
		return nil, drop.NoSession
	}
	return s, nil
}

// wouldAdmit parses a frame, and reports whether it gets as far as a session's state machine.
func (e *Engine) wouldAdmit(s *Session, in *frame.In) bool {
	found, _ := e.parse(in)
	return found == s && e.admits(s, in) == nil
}

// accept hands the parsed packet to a session's state machine.
func (e *Engine) accept(s *Session, in *frame.In) (err error) {
	if s.usual.head && e.isAnswer(s) {
		return e.hearAnswer(s)
	}
	p, arrived := &e.parsed, e.now.Add(-in.Age)
	missed := s.offload.armed && arrived > s.offload.armedAt && !p.packet.Flags.Has(bfd.Poll|bfd.Final)
	heard, lapsed := e.recall(s)
	if lapsed {
		s.machine.Expire(arrived)
	}
	if s.usual.head {
		err = e.hearTail(s, &p.packet, p.whole)
	} else {
		err = e.hearPeer(s, in, max(arrived, heard), missed) // The kernel may have taken later ones.
	}
	if err == nil {
		if p.via == ViaEcho {
			e.noteEcho(s)
		}
		s.report.Peer, s.report.Refused, s.hadStallGrace = p.IP.Src, nil, false
		if s.usual.reportArrival {
			e.noteArrival(s, in)
		}
		if p.via == ViaLink {
			e.notePeerEnd(s)
		}
		if p.via != s.report.Via && s.usual.pinPeer {
			s.report.Via = p.via
			if s.report.TxInterval != 0 { // An adopted session has yet to make its first report.
				e.report(s)
			}
		}
	}
	return err
}

// hearPeer is accept for any session but a head. Missed says that the kernel has passed the packet on.
func (e *Engine) hearPeer(s *Session, in *frame.In, arrived fsm.Time, missed bool) error {
	before := s.machine.Impression()
	err := s.machine.Receive(arrived, &e.parsed.packet, e.parsed.whole)
	numbersAnew := e.countArrival(s, arrived, err)
	if err != nil {
		return err
	}
	after := s.machine.Impression()
	if missed && after.Renumbers(before) && !numbersAnew {
		s.offload.misses.add(e.now, after != before, s.offload.detectionTime)
	}
	e.expect(s, in, after != before || numbersAnew)
	return nil
}

func (e *Engine) wayIn(p *bfd.Packet) (Via, error) {
	a, multipoint := &e.parsed.Arrival, p.Flags.Has(bfd.Multipoint)
	switch port := a.IP.DstPort; {
	case a.Foreign > 0:
		return 0, drop.InTransit
	case a.VCCV.CC != 0 && (a.VCCV.Raw || port == bfd.PortSingleHop):
		return ViaPseudowire, nil
	case a.VCCV.CC != 0:
		return 0, drop.NotOAM
	case a.Channel == mpls.ChannelContinuity:
		return ViaLink, nil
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
	case port == bfd.PortEcho && !a.Routed:
		return ViaEcho, nil
	case a.Routed && a.IP.SrcPort == bfd.PortSeamless:
		return ViaReflector, nil
	}
	return 0, drop.NotOAM
}

// demultiplex finds a packet's session (RFC 5880 §6.3).
func (e *Engine) demultiplex(in *frame.In, via Via, p *bfd.Packet) *Session {
	ip := &e.parsed.IP
	switch {
	case via == ViaPseudowire:
		return e.onPseudowire(p)
	case via == ViaEcho:
		return e.looped(p)
	case p.YourDiscriminator != 0:
		return e.sessions[p.YourDiscriminator]
	case via == ViaTree:
		return e.byKey[TreeKey(e.parsed.Innermost(), ip.Src, p.MyDiscriminator)]
	case via == ViaMultihop:
		return orMisdirected(e.multihopSession(in), e.singleHopSession(in))
	case via == ViaSingleHop:
		return orMisdirected(e.singleHopSession(in), e.multihopSession(in))
	}
	return nil
}

func (e *Engine) multihopSession(in *frame.In) *Session {
	return e.byKey[MultihopKey(e.local.VRFs[in.Ifindex], e.parsed.IP.Dst, e.parsed.IP.Src)]
}

func (e *Engine) singleHopSession(in *frame.In) *Session {
	peer := e.parsed.IP.Src
	return cmp.Or(e.byKey[SingleHopKey(in.Ifindex, peer)], e.byKey[SingleHopKey(in.Ifindex, frame.Unspecified(peer))])
}

// orMisdirected falls back on a session that waits for the same peer at the other port. That
// refuses the packet, and can then say why it is not Up.
func orMisdirected(s, atOtherPort *Session) *Session {
	if s == nil && atOtherPort != nil && atOtherPort.report.State != bfd.Up {
		return atOtherPort
	}
	return s
}

// admits makes the checks of the parsed packet that belong to the session's encapsulation.
func (e *Engine) admits(s *Session, in *frame.In) error {
	a, via, p := &e.parsed.Arrival, e.parsed.via, &e.parsed.packet
	accept := &s.usual
	if via == ViaPseudowire {
		if err := s.spec.Accept.Pseudowire.admits(&a.VCCV); err != nil {
			return err
		}
	}
	switch {
	case via == ViaEcho && s.spec.Accept.Loop.On:
		return s.admitsLoop(a)
	case via == ViaEcho:
		return s.admitsEcho(in, a)
	case accept.via&via == 0:
		return drop.WrongEncapsulation
	case via == ViaReflector:
		return s.admitsAnswer(a, p)
	case a.IP.TTL < accept.minTTL:
		return drop.TTL
	case accept.kernelSwitched && e.local.Discards(in.Ifindex, a.Labels()):
		return drop.LabelRefused
	case accept.pinPeer && s.report.State == bfd.Up &&
		(p.MyDiscriminator != s.report.RemoteDiscriminator || a.IP.Src != s.report.Peer):
		return drop.PeerChanged
	}
	return nil
}
