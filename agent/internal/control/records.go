package control

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/bus"
)

// record is a head's note that a tail has reported a failure: a MultipointClient
// (RFC 8563 §6.1). A tail falls silent once it is acknowledged, and says nothing
// when it recovers. So a record is cleared when
//
//   - the tail answers one of the head's multipoint Polls with Up,
//   - the tail answers a verification, which also came along the tree,
//   - the head leaves Up, or
//   - the record's lifetime passes, for a tail that does neither.
type record struct {
	status Status
	timer  timer
}

func (s *head) takeNews(news fsm.TailNews, stalled bool, at time.Time) {
	if s.ended || news.Up {
		s.dropRecord(news.Address)
		return
	}
	var before *Status
	r := s.records[news.Address]
	if r != nil {
		before = new(r.status)
	} else {
		r = new(record)
		s.records[news.Address] = r
		if _, diverted := s.detourTo(news.Address, s.spec.Send); diverted && !s.rerouting.running() {
			s.rerouting.set(s.plane, pacerTick, s.refresh) // The tail goes on notifying until a Final arrives.
		}
	}
	r.status = Status{Instance: s.params.Instance, Created: at, Session: bus.Session{
		Kind: bus.MultipointClient, Name: fmt.Sprintf("%s tail %v", s.shown.name, news.Address), Binding: s.shown.name, FEC: s.shown.fec,
		State: bus.Down, Reason: bus.PeerDown, Detail: "the tail reports that the head's packets stopped arriving",
		Stalled: stalled, LastChange: at, DownCount: 1, RemoteState: bus.Down, RemoteDiagnostic: news.Diagnostic.String(),
		LocalDiscriminator: s.shown.localDiscriminator, RemoteDiscriminator: uint32(news.Discriminator),
		LocalAddress: s.shown.local, RemoteAddress: news.Address,
	}}
	r.timer.set(s.plane, s.plane.config.TreeLimits.RecordLifetime, func() { s.clearRecord(news.Address) })
	s.plane.Observe(before, &r.status)
}

// clearRecord drops a record that the engine still has.
func (s *head) clearRecord(tail netip.Addr) {
	if s.records[tail] != nil {
		s.plane.Engine.ForgetTail(s.session, tail)
		s.dropRecord(tail)
	}
}

func (s *head) dropRecord(tail netip.Addr) {
	if r := s.records[tail]; r != nil {
		r.timer.stop()
		delete(s.records, tail)
		s.plane.Observe(&r.status, nil)
	}
}

func (s *head) dropRecords() {
	for tail := range s.records {
		s.dropRecord(tail)
	}
	s.records = make(map[netip.Addr]*record)
}
