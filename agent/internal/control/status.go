package control

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"syscall"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// Status is the state of a session: what the bus carries, and what else the
// standard models show.
type Status struct {
	bus.Session
	Instance string
	// IPKeys are the keys of an IP session's config entry.
	IPKeys [2]string
	// Group is the FEC of an ingress's session-group, and Destination that of its packets.
	Group                     string
	Destination               netip.Addr
	Created, LastUp, LastDown time.Time
	AdminDownCount            uint32
	RemoteAuthentication      bfd.AuthType
}

// Counters count a session's packets.
type Counters struct {
	Received, Sent, Dropped, SendFailures uint64
}

// Sample is a session's state and counters at one moment.
type Sample struct {
	Status
	Counters
}

// Samples returns the sessions for which keep is true, in no order. It must not keep the pointer.
func (p *Plane) Samples(keep func(*Status) bool) []Sample {
	p.mu.Lock()
	defer p.mu.Unlock()
	var kept []*end // Samples are large, so their slice is not left to grow.
	for _, e := range p.inOrder {
		if !e.hidden && !e.gone && keep(e.shown.load(&p.after)) {
			kept = append(kept, e)
		}
	}
	samples := make([]Sample, len(kept))
	for i, e := range kept {
		c := &e.session.Counters
		e.shown.load(&samples[i].Status)
		samples[i].Counters = Counters{c.Received.Load(), c.Sent.Load(), c.Dropped.Load(), c.SendFailures.Load()}
	}
	for _, h := range p.heads {
		for _, r := range h.records {
			if keep(&r.status) {
				samples = append(samples, Sample{Status: r.status})
			}
		}
	}
	return samples
}

// describe returns the session's status as it now is. The times and counts of
// its changes are take's to keep. The result holds until the next call on any session.
func (e *end) describe() *Status {
	s, r := e.shown.load(&e.plane.after), &e.report
	s.Instance = e.params.Instance
	s.State, s.Diagnostic = bus.State(r.State.String()), r.Diagnostic.String()
	s.RemoteState, s.RemoteDiagnostic = bus.State(r.RemoteState.String()), r.RemoteDiagnostic.String()
	s.LocalDiscriminator, s.RemoteDiscriminator = uint32(e.session.Discriminator), uint32(r.RemoteDiscriminator)
	s.LocalAddress, s.SourcePort = e.spec.Send.IP.Src, e.port
	s.Timers = timersOf(e.params, &r.Status)
	s.Authentication, s.RemoteAuthentication = "", r.RemoteAuth
	if keys := e.spec.Config.Keys; keys != nil && keys.Send != nil {
		s.Authentication = keys.Send.Type.String()
	}
	s.Reason, s.Detail = e.explain()
	s.PacketPath, s.PacketPathDetail = e.packetPath()
	e.kind.describe(s)
	e.describeLoad(s)
	return s
}

// packetPath says where the session's packets are handled and, if it is Up on sockets, why.
func (e *end) packetPath() (bus.PacketPath, string) {
	switch {
	case !e.up():
		return bus.Sockets, ""
	case !e.plane.Engine.UsesKernel():
		return bus.Sockets, e.plane.NoKernel
	case e.report.Obstacle != 0:
		return bus.Sockets, e.report.Obstacle.String()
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
func (e *end) explain() (bus.Reason, string) {
	r, problem := &e.report, e.sendProblem()
	switch keys := e.spec.Config.Keys; {
	case r.State == bfd.Up:
		return "", ""
	case r.Cause == fsm.Disabled:
		return bus.Disabled, "disabled by its config"
	case keys != nil && keys.Send == nil:
		return bus.NoKey, fmt.Sprintf("key chain %q has no key that may be sent now", e.params.Auth.Chain)
	case r.Cause == fsm.PeerAdminDown:
		return bus.PeerAdminDown, "the peer has disabled or removed its end"
	case r.Cause == fsm.NoCause && e.patient && problem != nil:
		return bus.Starting, problem.Error()
	case r.Cause == fsm.NoCause && e.patient:
		return bus.Starting, "waiting for the peer"
	case problem != nil:
		return bus.CannotSend, problem.Error()
	case r.Cause == fsm.TimedOut:
		return bus.Timeout, e.orRefusal("the peer's packets stopped arriving")
	case r.Cause == fsm.PeerDown:
		return bus.PeerDown, "the peer stopped hearing us"
	case r.State == bfd.Init:
		return bus.NoAnswer, "we hear the peer, and it does not hear us"
	}
	return bus.NoAnswer, e.orRefusal("nothing has arrived from the peer")
}

// sendProblem says why the session's packets do not leave the router, if they do not.
func (e *end) sendProblem() error {
	if e.problem != nil {
		return e.problem
	}
	return refusedByKernel(cmp.Or(e.report.SendError, e.echoError))
}

// refusedByKernel adds the usual cause to an error from sending.
func refusedByKernel(err error) error {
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

// orRefusal returns the words given, unless the peer's packets do arrive and
// fail a check. Then it names the check.
func (e *end) orRefusal(words string) string {
	if reason, ok := errors.AsType[drop.Reason](e.report.Refused); ok {
		return "the peer's packets are dropped: " + reason.String()
	}
	return words
}
