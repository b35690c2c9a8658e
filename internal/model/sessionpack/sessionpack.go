// Package sessionpack keeps a bus.Session in a third of the room. Agents and controllers
// both hold one for every session, and most of it is the same in thousands of them.
package sessionpack

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// Packed is a session, whose fields read as those of a bus.Session do. The exception is
// Verification.Responder, which only Unpack gives.
type Packed struct {
	// Session has what many sessions have alike, such as their state and timers. It is
	// shared, and must not be changed. The fields below hide its own, which are zero.
	*bus.Session

	Name, FEC, Labels, Binding                         string
	LastChange                                         time.Time
	LocalAddress, RemoteAddress, NextHop, responder    netip.Addr
	LocalDiscriminator, RemoteDiscriminator, DownCount uint32
	SourcePort                                         uint16
	ArrivalTTL                                         uint8
}

// Unpack overwrites s with the session.
func (p *Packed) Unpack(s *bus.Session) {
	*s = *p.Session
	s.Name, s.FEC, s.Labels, s.Binding = p.Name, p.FEC, p.Labels, p.Binding
	s.LastChange, s.DownCount = p.LastChange, p.DownCount
	s.LocalAddress, s.RemoteAddress, s.NextHop = p.LocalAddress, p.RemoteAddress, p.NextHop
	s.LocalDiscriminator, s.RemoteDiscriminator = p.LocalDiscriminator, p.RemoteDiscriminator
	s.SourcePort, s.ArrivalTTL = p.SourcePort, p.ArrivalTTL
	s.Verification.Responder = p.responder
}

// maxShared bounds what a Packer remembers, since the sessions' details may all differ.
const maxShared = 4096

// Packer packs sessions, and has them share what they have alike. Its zero value is
// ready for use. It must not be used concurrently.
type Packer struct {
	shared map[bus.Session]*bus.Session
}

// Pack returns a session in its packed form.
func (p *Packer) Pack(s bus.Session) Packed {
	packed := Packed{
		Name: take(&s.Name), FEC: take(&s.FEC), Labels: take(&s.Labels), Binding: take(&s.Binding),
		LastChange: take(&s.LastChange), DownCount: take(&s.DownCount),
		LocalAddress: take(&s.LocalAddress), RemoteAddress: take(&s.RemoteAddress), NextHop: take(&s.NextHop),
		LocalDiscriminator: take(&s.LocalDiscriminator), RemoteDiscriminator: take(&s.RemoteDiscriminator),
		SourcePort: take(&s.SourcePort), ArrivalTTL: take(&s.ArrivalTTL),
		responder: take(&s.Verification.Responder),
	}
	packed.Session = p.Share(s)
	return packed
}

// Share returns the one copy of a shared part, for a caller that has edited a Packed's Session.
func (p *Packer) Share(s bus.Session) *bus.Session {
	if shared := p.shared[s]; shared != nil {
		return shared
	}
	if p.shared == nil || len(p.shared) >= maxShared {
		p.shared = make(map[bus.Session]*bus.Session)
	}
	shared := new(s)
	p.shared[s] = shared
	return shared
}

// take returns a field's value, and leaves it zero.
func take[T any](field *T) T {
	var zero T
	value := *field
	*field = zero
	return value
}
