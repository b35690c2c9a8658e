package tree

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// tailStartTime covers a head that is configured a little later than its tails, and spends
// its first seconds in Down.
const tailStartTime = 10 * time.Second

// tail is a MultipointTail: one head, heard on one tree. How tails come and go is in leaf.go.
type tail struct {
	session.Session
	leaf *leaf
	head HeadID
	// notifyError is why it cannot notify its head.
	notifyError error
	// expiry removes it.
	expiry timer.Timer
}

func (l *leaf) startTail(id HeadID) {
	c := l.config
	s := &tail{leaf: l, head: id}
	s.Params = &c.Params
	s.Start(l.manager.env.Sessions, s, session.Identity{
		Role: fsm.Tail, Kind: bus.MultipointTail, Binding: c.Name, FEC: c.FEC.String(),
		Name: fmt.Sprintf("%s from %v #%08x", c.Name, id.Source, uint32(id.Discriminator)),
	})
	s.Bootstrap(id.Discriminator)
	s.StartWithin(tailStartTime)
	l.tails[id] = s
	l.manager.tailCount++
}

// leave removes the tail and raises no fault: it has nobody to tell.
func (s *tail) leave() {
	s.Remove()
	s.Release()
	delete(s.leaf.tails, s.head)
	m := s.leaf.manager
	wasFull := m.tailCount == m.config.Limits.MaxTailSessions
	m.tailCount--
	if wasFull {
		m.env.Timers.After(0, m.admitWaiting)
	}
}

func (s *tail) Release() { s.expiry.Stop() }

// planExpiry decides how long a tail that LSP Ping made may stay. One that has failed stays
// for good: it is the alarm. One that never came Up, or whose head has said goodbye, goes
// once the requests stop.
func (s *tail) planExpiry() {
	switch m, cause := s.leaf.manager, s.Report().Cause; {
	case s.leaf.config.Bootstrap != ByLSPPing:
	case s.Up() || cause != fsm.NoCause && cause != fsm.PeerAdminDown:
		s.expiry.Stop()
	case !s.expiry.Running():
		s.expiry.Set(m.env.Timers, m.holdTime, s.leave)
	}
}

func (s *tail) Save(record *handover.Session) {
	record.Tail = &handover.Tail{Tree: s.Shown().Binding, Head: s.head.Source, Discriminator: s.head.Discriminator}
}

// Resume has nothing to take over, since all that Save records is in the session's name.
func (*tail) Resume(*handover.Session) bool { return true }

// Resolve never fails, since a tail needs no way out to do its main job.
func (s *tail) Resolve() (engine.Spec, error) {
	c := s.leaf.config
	out := engine.Spec{
		Config: fsm.Config{Notify: c.Notify},
		Accept: engine.Accept{
			Key: engine.TreeKey(c.Label(), s.head.Source, s.head.Discriminator),
			Via: engine.ViaTree | engine.ViaMultihop | engine.ViaSingleHop, // No port is laid down for a Final.
		},
	}
	s.notifyError = nil
	if c.Notify {
		out.Send, s.notifyError = s.wayBack()
	}
	if s.notifyError == nil {
		s.notifyError = s.Route(&out.Send)
	}
	return out, nil
}

// wayBack wraps the notifications (RFC 9780 §5).
func (s *tail) wayBack() (frame.Wrapping, error) {
	c, routes := s.leaf.config, s.leaf.manager.env.Routes
	if c.Return != nil {
		next, err := routes.NextHop(c.Return)
		if err != nil {
			return frame.Wrapping{}, err
		}
		return frame.Channelled(mpls.ChannelBFD, c.Source, c.Return.Push, next), nil
	}
	vrf, err := routes.VRFNamed(c.VRF, c.Source)
	if err != nil {
		return frame.Wrapping{}, err
	}
	source, err := s.PickSource(c.Source, func() (netip.Addr, error) { return routes.Source(s.head.Source, vrf.Index) })
	if err != nil {
		return frame.Wrapping{}, err
	}
	if source.Is4() != s.head.Source.Is4() {
		return frame.Wrapping{}, fmt.Errorf("source address %v cannot reach %v", source, s.head.Source)
	}
	return frame.Routed(netip.AddrPortFrom(source, s.Port()), netip.AddrPortFrom(s.head.Source, bfd.PortMultihop), vrf.Index), nil
}

func (s *tail) React(before engine.Report) {
	sendError := s.TakeSendError()
	if sendError != nil || s.Spec().Send.Usable() {
		s.notifyError = sendError
	}
	switch {
	case s.Up():
		s.Starting = false
		s.StopTimer()
	case s.Reenabled(&before):
		s.StartWithin(tailStartTime)
	}
	s.planExpiry()
}

var notifications = map[fsm.Notification]bus.Notification{fsm.Notifying: bus.Sending, fsm.Acknowledged: bus.Acknowledged}

func (s *tail) Describe(out *status.Status) {
	c, r := s.leaf.config, s.Report()
	out.RemoteAddress, out.RemoteDiscriminator = s.head.Source, uint32(s.head.Discriminator)
	out.Labels = c.Labels.String()
	out.Timers = bus.Timers{
		NegotiatedRx: out.Timers.NegotiatedRx, RemoteMultiplier: out.Timers.RemoteMultiplier, DetectionTime: out.Timers.DetectionTime,
	}
	out.Multipoint = bus.Multipoint{Active: c.Notify, Notification: notifications[r.Notification]}

	switch {
	case r.Heard && r.RemoteState == bfd.Down && r.Cause != fsm.PeerAdminDown && out.State == bus.Down:
		out.Reason, out.Detail = bus.Starting, "the head is starting"
	case out.Reason == bus.PeerDown && !r.Heard:
		out.Reason, out.Detail = bus.Timeout, s.DropReasonOr("the head's packets stopped arriving while it was starting")
	case out.Reason == bus.Timeout:
		out.Detail = s.DropReasonOr("the head's packets stopped arriving")
	case out.Reason == bus.NoAnswer:
		out.Detail = s.DropReasonOr("nothing has arrived from the head")
	}
	if r.Notification == fsm.Notifying && s.notifyError != nil {
		out.Detail += ", and it cannot be told: " + s.notifyError.Error()
	}
}
