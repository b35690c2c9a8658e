package session

import (
	"cmp"
	"errors"
	"fmt"
	"syscall"

	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// Publish tells the observer of the session's status, if that has changed.
func (s *Session) Publish() { s.show(s.describe()) }

func (s *Session) show(after *status.Status) {
	before := &s.table.before
	s.shown.Unpack(before)
	if *after != *before {
		s.store(after)
		s.table.Observe(before, after)
	}
}

func (s *Session) store(now *status.Status) { s.shown = status.Pack(&s.table.packer, now) }

// describe returns the session's status as it now is. The times and counts of its changes
// are kept by take. The result holds until the next call on any session.
func (s *Session) describe() *status.Status {
	out, r := &s.table.after, &s.report
	s.shown.Unpack(out)
	out.Instance = s.Params.Instance
	out.State, out.Diagnostic = bus.State(r.State.String()), r.Diagnostic.String()
	out.RemoteState, out.RemoteDiagnostic = bus.State(r.RemoteState.String()), r.RemoteDiagnostic.String()
	out.LocalDiscriminator, out.RemoteDiscriminator = uint32(s.Discriminator()), uint32(r.RemoteDiscriminator)
	out.LocalAddress, out.SourcePort = s.spec.Send.IP.Src, s.port
	out.Timers = timersOf(s.Params, &r.Status)
	out.Authentication, out.RemoteAuthentication = "", r.RemoteAuth
	if keys := s.spec.Config.Keys; keys != nil && keys.Send != nil {
		out.Authentication = keys.Send.Type.String()
	} else if s.spec.Loss.Null {
		out.Authentication = bfd.NullAuth.String()
	}
	out.Reason, out.Detail = s.explain()
	out.PacketPath, out.PacketPathDetail = s.packetPath()
	s.behaviour.Describe(out)
	s.describeLoad(out)
	return out
}

// packetPath says where the session's packets are handled and, if it is Up on sockets, why.
func (s *Session) packetPath() (bus.PacketPath, string) {
	switch {
	case !s.Up():
		return bus.Sockets, ""
	case !s.table.Engine.UsesKernel():
		return bus.Sockets, s.table.NoKernel
	case s.report.Obstacle != 0:
		return bus.Sockets, s.report.Obstacle.String()
	}
	return bus.Kernel, ""
}

func timersOf(params *spec.Params, s *fsm.Status) bus.Timers {
	return bus.Timers{
		DesiredMinTx:     uint32(params.DesiredMinTx.Microseconds()),
		RequiredMinRx:    uint32(params.RequiredMinRx.Microseconds()),
		Multiplier:       params.Multiplier,
		NegotiatedTx:     uint32(s.TxInterval.Microseconds()),
		NegotiatedRx:     uint32(s.RxInterval.Microseconds()),
		RemoteMultiplier: s.RemoteDetectMult,
		DetectionTime:    uint64(s.DetectionTime.Microseconds()),
	}
}

// explain says why the session is not Up, as far as all kinds agree.
func (s *Session) explain() (bus.Reason, string) {
	r, problem := &s.report, s.SendProblem()
	switch keys := s.spec.Config.Keys; {
	case r.State == bfd.Up:
		return "", ""
	case r.Cause == fsm.Disabled:
		return bus.Disabled, "disabled by its config"
	case keys != nil && keys.Send == nil:
		return bus.NoKey, fmt.Sprintf("key chain %q has no key that may be sent now", s.Params.Auth.Chain)
	case r.Cause == fsm.PeerAdminDown:
		return bus.PeerAdminDown, "the peer has disabled or removed its end"
	case r.Cause == fsm.NoCause && s.Starting && problem != nil:
		return bus.Starting, problem.Error()
	case r.Cause == fsm.NoCause && s.Starting:
		return bus.Starting, "waiting for the peer"
	case problem != nil:
		return bus.CannotSend, problem.Error()
	case r.Cause == fsm.TimedOut:
		return bus.Timeout, s.DropReasonOr("the peer's packets stopped arriving")
	case r.Cause == fsm.PeerDown:
		return bus.PeerDown, "the peer stopped hearing us"
	case r.State == bfd.Init:
		return bus.NoAnswer, "we hear the peer, and it does not hear us"
	}
	return bus.NoAnswer, s.DropReasonOr("nothing has arrived from the peer")
}

// NoteEchoSent notes whether an echo request could be sent. While the session is not Up,
// it may have sent nothing else that would tell.
func (s *Session) NoteEchoSent(err error) {
	if !s.Up() {
		s.echoError = err
	}
}

// SendProblem says why the session's packets do not leave the router, if they do not.
func (s *Session) SendProblem() error {
	if s.problem != nil {
		return s.problem
	}
	if size := s.Params.PDUSize; size > 0 && errors.Is(s.report.SendError, syscall.EMSGSIZE) {
		return fmt.Errorf("with a pdu-size of %d and their headers, its packets do not fit the MTU of their interface or route: "+
			"lower pdu-size, or raise the MTU", size)
	}
	return RefusedByKernel(cmp.Or(s.report.SendError, s.echoError))
}

// TakeSendError returns the reported error from sending, and keeps it from being given as
// the reason why the session is down.
func (s *Session) TakeSendError() error {
	err := s.report.SendError
	s.report.SendError = nil
	return RefusedByKernel(err)
}

// RefusedByKernel adds the usual cause to an error from sending.
func RefusedByKernel(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, syscall.EPERM):
		return fmt.Errorf("the kernel refuses its packets: %w (look for a firewall rule that drops them)", err)
	case errors.Is(err, syscall.ENOBUFS), errors.Is(err, syscall.EAGAIN):
		return fmt.Errorf("the kernel refuses its packets: %w (the interface's queue or an egress filter drops them)", err)
	}
	return fmt.Errorf("the kernel refuses its packets: %w", err)
}

// DropReasonOr names the check that the peer's packets fail, if they do arrive. Otherwise
// it returns the detail given.
func (s *Session) DropReasonOr(detail string) string {
	if reason, ok := errors.AsType[drop.Reason](s.report.Refused); ok {
		return "the peer's packets are dropped: " + reason.String()
	}
	return detail
}
