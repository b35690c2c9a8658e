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

// client is a head's record that a tail has reported a failure: a MultipointClient
// (RFC 8563 §6.1). A tail falls silent once it is acknowledged, and says nothing
// when it recovers. So a record is cleared when
//
//   - the tail answers one of the head's multipoint Polls with Up,
//   - the tail answers a verification, which also came along the tree,
//   - the head leaves Up, or
//   - the record's lifetime passes, for a tail that does neither.
type client struct {
	status status.Status
	expiry timer.Timer
}

func (s *head) TakeNews(news fsm.TailNews, stalled bool, at time.Time) {
	if s.Ended() || news.Up {
		s.dropClient(news.Address)
		return
	}
	env := s.manager.env
	var before *status.Status
	c := s.clients[news.Address]
	if c != nil {
		before = new(c.status)
	} else {
		c = new(client)
		s.clients[news.Address] = c
		if _, diverted := s.detourTo(news.Address, s.Spec().Send); diverted && !s.rerouting.Running() {
			s.rerouting.Set(env.Timers, echo.PacerTick, s.Refresh) // The tail goes on notifying until a Final arrives.
		}
	}
	c.status = status.Status{Instance: s.Params.Instance, Created: at, Session: bus.Session{
		Kind: bus.MultipointClient, Name: fmt.Sprintf("%s tail %v", s.Name(), news.Address), Binding: s.Name(), FEC: s.Shown().FEC,
		State: bus.Down, Reason: bus.PeerDown, Detail: "the tail reports that the head's packets stopped arriving",
		Stalled: stalled, LastChange: at, DownCount: 1, RemoteState: bus.Down, RemoteDiagnostic: news.Diagnostic.String(),
		LocalDiscriminator: uint32(s.Discriminator()), RemoteDiscriminator: uint32(news.Discriminator),
		LocalAddress: s.Shown().LocalAddress, RemoteAddress: news.Address,
	}}
	c.expiry.Set(env.Timers, s.manager.config.Limits.RecordLifetime, func() { s.clearClient(news.Address) })
	env.Sessions.Observe(before, &c.status)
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

// clearClient drops a record that the engine still has.
func (s *head) clearClient(tail netip.Addr) {
	if s.clients[tail] != nil {
		s.ForgetTail(tail)
		s.dropClient(tail)
	}
}

func (s *head) dropClient(tail netip.Addr) {
	if c := s.clients[tail]; c != nil {
		c.expiry.Stop()
		delete(s.clients, tail)
		s.manager.env.Sessions.Observe(&c.status, nil)
	}
}

func (s *head) dropClients() {
	for tail := range s.clients {
		s.dropClient(tail)
	}
	s.clients = make(map[netip.Addr]*client)
}
