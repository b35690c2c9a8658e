package tree

import (
	"fmt"
	"iter"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/bus"
)

// client is a head's record of a tail: a MultipointClient (RFC 8563 §6.1). A tail that the head keeps
// asking always has one, which polling.go keeps up to date. Any other has one once it reports a failure.
//
// A tail falls silent once it is acknowledged, and says nothing when it recovers. So its report ends when
//
//   - the tail answers one of the head's multipoint Polls with Up,
//   - the tail answers an echo request, which also came along the tree,
//   - the head leaves Up, or
//   - the record's lifetime passes, for a tail that does neither.
type client struct {
	status status.Status
	// polled is set for a tail that the head keeps asking.
	polled bool
	// news is the tail's last BFD packet, and stalled says that the head's own stall may be why that told of a failure.
	news    fsm.TailNews
	stalled bool
	// refusal is the last echo reply that refused the FEC.
	refusal bus.Verification
	expiry  timer.Timer
}

func (s *head) TakeNews(news fsm.TailNews, stalled bool, at time.Time) {
	tail := s.config.tailAt(news.Address)
	c := s.clients[tail]
	switch {
	case s.Ended():
	case news.Up && c != nil && c.polled:
		c.news = news
		s.polling.TakeFinal(at, tail, news.RequiredMinRx)
	case news.Up:
		s.dropClient(tail)
	case at.Before(s.removed[tail]):
		s.ForgetTail(news.Address)
	default:
		s.recordFailure(tail, news, stalled, at)
	}
}

func (s *head) recordFailure(tail netip.Addr, news fsm.TailNews, stalled bool, at time.Time) {
	env, c := s.manager.env, s.clientOf(tail)
	c.news, c.stalled = news, stalled
	if _, diverted := s.detourTo(news.Address, s.Spec().Send); diverted && !s.rerouting.Running() {
		s.rerouting.Set(env.Timers, echo.PacerTick, s.Refresh) // The tail goes on notifying until a Final arrives.
	}
	c.expiry.Set(env.Timers, s.manager.config.Limits.RecordLifetime, func() { s.forgetFailure(tail) })
	if c.polled {
		s.polling.TakeFailure(at, tail)
		return
	}
	next := s.describeClient(tail, c, at)
	next.Created, next.LastChange, next.DownCount = at, at, 1
	c.describeFailure(&next)
	s.showClient(c, next)
}

// clientOf makes the record if there is none. It is shown from the first showClient.
func (s *head) clientOf(tail netip.Addr) *client {
	if s.clients[tail] == nil {
		s.clients[tail] = new(client)
	}
	return s.clients[tail]
}

// describeClient returns a record's status but for its state.
func (s *head) describeClient(tail netip.Addr, c *client, now time.Time) status.Status {
	was := &c.status
	next := status.Status{Instance: s.Params.Instance, Created: was.Created, Session: bus.Session{
		Kind: bus.MultipointClient, Name: fmt.Sprintf("%s tail %v", s.Name(), tail), Binding: s.Name(), FEC: s.Shown().FEC,
		LastChange: was.LastChange, DownCount: was.DownCount,
		LocalDiscriminator: uint32(s.Discriminator()), RemoteDiscriminator: uint32(c.news.Discriminator),
		LocalAddress: s.Shown().LocalAddress, RemoteAddress: tail,
	}}
	if next.Created.IsZero() {
		next.Created = now
	}
	return next
}

func (c *client) describeFailure(out *status.Status) {
	out.State, out.Reason, out.Detail = bus.Down, bus.PeerDown, "the tail reports that the head's packets stopped arriving"
	out.RemoteState, out.RemoteDiagnostic = bus.Down, c.news.Diagnostic.String()
	out.Stalled = c.stalled
}

func (s *head) showClient(c *client, next status.Status) {
	var before *status.Status
	if c.status.Name != "" {
		before = new(c.status)
	}
	c.status = next
	s.manager.env.Sessions.Observe(before, &c.status)
}

func (s *head) Clients() iter.Seq[*status.Status] {
	return func(yield func(*status.Status) bool) {
		for _, c := range s.clients {
			if !yield(&c.status) {
				return
			}
		}
	}
}

// forgetFailure ends a tail's report, if it has made one, here and in the engine.
func (s *head) forgetFailure(tail netip.Addr) {
	switch c := s.clients[tail]; {
	case c == nil:
	case !c.polled:
		s.clearClient(tail)
	case c.status.Reason == bus.PeerDown:
		s.ForgetTail(c.news.Address)
		s.polling.ForgetFailure(tail)
	}
}

// clearClient drops a record, here and in the engine.
func (s *head) clearClient(tail netip.Addr) {
	if c := s.clients[tail]; c != nil && c.news.Address.IsValid() {
		s.ForgetTail(c.news.Address)
	}
	s.dropClient(tail)
}

func (s *head) dropClient(tail netip.Addr) {
	if c := s.clients[tail]; c != nil {
		c.expiry.Stop()
		delete(s.clients, tail)
		s.manager.env.Sessions.Observe(&c.status, nil)
	}
}

func (s *head) dropClients() {
	s.stopPolling()
	for tail := range s.clients {
		s.dropClient(tail)
	}
	s.clients = make(map[netip.Addr]*client)
}

// followTails leaves no record of a tail that has been taken off the list, nor an old one of a tail that has been put on it.
func (s *head) followTails(before []netip.Addr) {
	now, was := time.Now(), make(map[netip.Addr]bool, len(before))
	for _, tail := range before {
		was[tail] = true
	}
	removed := make(map[netip.Addr]time.Time)
	for tail, until := range s.removed {
		if until.After(now) {
			removed[tail] = until
		}
	}
	for _, tail := range s.config.Tails {
		if !was[tail] {
			s.clearClient(tail)
		}
		delete(was, tail)
		delete(removed, tail)
	}
	for tail := range was {
		s.clearClient(tail)
		removed[tail] = now.Add(s.manager.config.Limits.RecordLifetime)
	}
	if len(was) > 0 {
		s.verifyAfresh()
	}
	s.removed = removed
}
