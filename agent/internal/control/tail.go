package control

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// tailPatience covers a head that is configured a little later than its tails,
// and spends its first seconds in Down.
const tailPatience = 10 * time.Second

// tail is a MultipointTail (RFC 9780): one head, heard on one tree. How tails
// come and go is in trees.go.
type tail struct {
	end
	tree *tree
	head HeadID
	// mute is why it cannot notify its head.
	mute error
	// expiry removes it.
	expiry timer
}

func (t *tree) startTail(id HeadID) *tail {
	p := t.plane
	s := &tail{tree: t, head: id, end: end{params: &t.config.Params}}
	s.start(p, s, fsm.Tail, bus.Session{
		Kind: bus.MultipointTail, Name: fmt.Sprintf("%s from %v #%08x", t.config.Name, id.Source, uint32(id.Discriminator)),
		Binding: t.config.Name, FEC: t.config.FEC.String(),
	})
	p.Engine.Bootstrap(s.session, id.Discriminator)
	s.bePatient(tailPatience)
	t.tails[id] = s
	p.tailCount++
	return s
}

// remove raises no fault: a tail has nobody to tell.
func (s *tail) remove() {
	s.plane.Engine.Remove(s.session)
	s.forget()
	s.release()
	delete(s.tree.tails, s.head)
	p := s.plane
	if p.tailCount--; p.tailCount == p.config.TreeLimits.MaxTailSessions-1 {
		new(timer).set(p, 0, p.admitWaiting)
	}
}

func (s *tail) release() { s.expiry.stop() }

// resolve never fails, since a tail needs no way out to do its main job.
func (s *tail) resolve() (engine.Spec, error) {
	c := s.tree.config
	s.params = &c.Params
	out := engine.Spec{
		Config: fsm.Config{Notify: c.Notify},
		Accept: engine.Accept{
			Key: engine.TreeKey(c.Label(), s.head.Source, s.head.Discriminator),
			Via: engine.ViaTree | engine.ViaMultihop | engine.ViaSingleHop, // No port is laid down for a Final.
		},
	}
	if s.mute = nil; c.Notify {
		out.Send, s.mute = s.wayBack()
		s.mute = cmp.Or(s.mute, s.plane.route(&out.Send))
	}
	return out, nil
}

// wayBack wraps the notifications (RFC 9780 §5).
func (s *tail) wayBack() (frame.Wrapping, error) {
	c, network := s.tree.config, s.plane.Network
	if c.Return != nil {
		next, err := s.plane.nextHop(c.Return)
		if err != nil {
			return frame.Wrapping{}, err
		}
		return frame.Channelled(mpls.ChannelBFD, c.Source, c.Return.Push, next), nil
	}
	vrf, err := s.plane.vrfNamed(c.VRF, c.Source)
	if err != nil {
		return frame.Wrapping{}, err
	}
	source, err := s.source(c.Source, func() (netip.Addr, error) { return network.Source(s.head.Source, vrf.Index) })
	if err == nil && source.Is4() != s.head.Source.Is4() {
		err = fmt.Errorf("source address %v cannot reach %v", source, s.head.Source)
	}
	if err != nil {
		return frame.Wrapping{}, err
	}
	return frame.Routed(netip.AddrPortFrom(source, s.port), netip.AddrPortFrom(s.head.Source, bfd.PortMultihop), vrf.Index), nil
}

func (s *tail) react(before engine.Report) {
	if s.report.SendError != nil {
		s.mute, s.report.SendError = refusedByKernel(s.report.SendError), nil
	} else if s.spec.Send.Usable() {
		s.mute = nil
	}
	switch {
	case s.up():
		s.patient = false
		s.timer.stop()
	case s.reenabled(&before):
		s.bePatient(tailPatience)
	}
	s.tree.prune(s)
}

var notifications = map[fsm.Notification]bus.Notification{fsm.Notifying: bus.Sending, fsm.Acknowledged: bus.Acknowledged}

func (s *tail) describe(status *Status) {
	c, r := s.tree.config, &s.report
	status.RemoteAddress, status.RemoteDiscriminator, status.Labels = s.head.Source, uint32(s.head.Discriminator), c.Labels.String()
	status.Timers = bus.Timers{
		NegotiatedRx: status.Timers.NegotiatedRx, RemoteMultiplier: status.Timers.RemoteMultiplier, DetectionTime: status.Timers.DetectionTime,
	}
	status.Multipoint = bus.Multipoint{Active: c.Notify, Notification: notifications[r.Notification]}

	switch {
	case r.Heard && r.RemoteState == bfd.Down && r.Cause != fsm.PeerAdminDown && status.State == bus.Down:
		status.Reason, status.Detail = bus.Starting, "the head is starting"
	case status.Reason == bus.PeerDown && !r.Heard:
		status.Reason, status.Detail = bus.Timeout, s.orRefusal("the head's packets stopped arriving while it was starting")
	case status.Reason == bus.Timeout:
		status.Detail = s.orRefusal("the head's packets stopped arriving")
	case status.Reason == bus.NoAnswer:
		status.Detail = s.orRefusal("nothing has arrived from the head")
	}
	if r.Notification == fsm.Notifying && s.mute != nil {
		status.Detail += ", and it cannot be told: " + s.mute.Error()
	}
}
