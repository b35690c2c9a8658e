package control

import (
	"net/netip"
	"time"
	"unique"
)

// shown holds the Status that was last observed, in less than half the room. What
// tends to differ from session to session is here, and all the rest is shared with the
// sessions that are alike in it.
type shown struct {
	rest unique.Handle[Status]
	// rare is nil where it would be zero.
	rare *rare

	name, fec, labels, binding, detail      string
	local, remote, destination, responder   netip.Addr
	created, lastChange, lastUp, lastDown   instant
	localDiscriminator, remoteDiscriminator uint32
	downCount, adminDownCount               uint32
	port                                    uint16
}

// rare is what also differs from session to session, and most have none of.
type rare struct {
	reversePath, route, group string
	ipKeys                    [2]string
}

func (v *shown) store(s Status) {
	var r rare
	*v = shown{}
	if r.exchange(&s); r != (rare{}) {
		v.rare = new(r)
	}
	v.exchange(&s)
	v.rest = unique.Make(s)
}

// load fills in a Status, and returns it.
func (v *shown) load(into *Status) *Status {
	*into = v.rest.Value()
	if new(*v).exchange(into); v.rare != nil {
		new(*v.rare).exchange(into)
	}
	return into
}

// exchange swaps each field with its like in a Status.
func (v *shown) exchange(s *Status) {
	swap(&v.name, &s.Name)
	swap(&v.fec, &s.FEC)
	swap(&v.labels, &s.Labels)
	swap(&v.binding, &s.Binding)
	swap(&v.detail, &s.Detail)
	swap(&v.local, &s.LocalAddress)
	swap(&v.remote, &s.RemoteAddress)
	swap(&v.destination, &s.Destination)
	swap(&v.responder, &s.Verification.Responder)
	swap(&v.localDiscriminator, &s.LocalDiscriminator)
	swap(&v.remoteDiscriminator, &s.RemoteDiscriminator)
	swap(&v.downCount, &s.DownCount)
	swap(&v.adminDownCount, &s.AdminDownCount)
	swap(&v.port, &s.SourcePort)
	v.created.swap(&s.Created)
	v.lastChange.swap(&s.LastChange)
	v.lastUp.swap(&s.LastUp)
	v.lastDown.swap(&s.LastDown)
}

func (r *rare) exchange(s *Status) {
	swap(&r.reversePath, &s.Reverse.Path)
	swap(&r.route, &s.Route)
	swap(&r.group, &s.Group)
	swap(&r.ipKeys, &s.IPKeys)
}

func swap[T any](a, b *T) { *a, *b = *b, *a }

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

func (i *instant) swap(t *time.Time) { *i, *t = instantOf(*t), i.time() }
