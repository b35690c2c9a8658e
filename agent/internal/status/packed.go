package status

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/sessionpack"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// Packed holds a Status in less than half the room.
type Packed struct {
	sessionpack.Packed

	instance                  string
	destination               netip.Addr
	created, lastUp, lastDown instant
	// rare is nil where it would be zero.
	rare                 *rare
	adminDownCount       uint32
	remoteAuthentication bfd.AuthType
}

// rare is what differs from session to session, and most have none of.
type rare struct {
	reversePath, route string
	keys               [2]string
}

// Pack returns a Status in its packed form.
func Pack(packer *sessionpack.Packer, s *Status) Packed {
	session := s.Session
	session.Reverse.Path, session.Route = "", ""
	session.LastChange = session.LastChange.Round(0) // It is shown, and so is of the wall clock alone.
	p := Packed{
		Packed: packer.Pack(session), instance: s.Instance, destination: s.Destination,
		created: instantOf(s.Created), lastUp: instantOf(s.LastUp), lastDown: instantOf(s.LastDown),
		adminDownCount: s.AdminDownCount, remoteAuthentication: s.RemoteAuthentication,
	}
	if r := (rare{s.Reverse.Path, s.Route, s.Keys}); r != (rare{}) {
		p.rare = new(r)
	}
	return p
}

// Unpack overwrites s with the Status.
func (p *Packed) Unpack(s *Status) {
	*s = Status{
		Instance: p.instance, Destination: p.destination,
		Created: p.created.time(), LastUp: p.lastUp.time(), LastDown: p.lastDown.time(),
		AdminDownCount: p.adminDownCount, RemoteAuthentication: p.remoteAuthentication,
	}
	p.Packed.Unpack(&s.Session)
	if r := p.rare; r != nil {
		s.Reverse.Path, s.Route, s.Keys = r.reversePath, r.route, r.keys
	}
}

// HasBeenUp reports whether the session was ever Up.
func (p *Packed) HasBeenUp() bool { return p.lastUp != 0 }

// instant is a time of the wall clock, in Unix nanoseconds. Zero is the zero time.
type instant int64

func instantOf(t time.Time) instant {
	if t.IsZero() {
		return 0
	}
	return instant(t.UnixNano())
}

func (i instant) time() time.Time {
	if i == 0 {
		return time.Time{}
	}
	return time.Unix(0, int64(i))
}
