// Package links joins each link's carrier and its own session into the verdict that is shown of it.
package links

import (
	"cmp"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
)

// Watch is a means by which a link is watched, named as in the pathpulse-network module.
type Watch string

// The means, from the best.
const (
	ByBFD     Watch = "bfd"
	ByEcho    Watch = "echo"
	ByLoop    Watch = "loop"
	ByCarrier Watch = "carrier"
	Unwatched Watch = "none"
)

// Session is the verdict of a link's own session. If it has none that counts, By is empty and
// Detail says why.
type Session struct {
	By        Watch
	Status    correlate.Status
	Direction correlate.Direction
	Detail    string
}

// Carrier is what the agents at a link's ends say of its interfaces.
type Carrier struct {
	// Watched says that an end has an agent and a named interface, and Known that one has reported.
	Watched, Known bool
	// Outage is nil unless an interface is down.
	Outage *correlate.Outage
}

// Table has the links of the topology.
type Table struct {
	view  *view.View
	links map[string]*link
	// broken has the links that each incident knows to be down, and blames how many do so of each link.
	broken map[string][]string
	blames map[string]int
}

type link struct {
	unmonitored bool
	carrier     Carrier
	session     Session
	loops       correlate.Status
	shown       view.Link
}

// NewTable returns one with no links.
func NewTable(v *view.View) *Table {
	return &Table{view: v, links: map[string]*link{}, broken: map[string][]string{}, blames: map[string]int{}}
}

// Set adds a link, or follows a change to its intent or its carrier.
func (t *Table) Set(name string, unmonitored bool, carrier Carrier, now time.Time) {
	l := t.links[name]
	if l == nil {
		l = new(link)
		t.links[name] = l
	}
	l.unmonitored = unmonitored
	l.carrier = carrier
	t.show(name, l, now)
}

// SetSession follows a change to the session of a link, unless that has been removed.
func (t *Table) SetSession(name string, session Session, now time.Time) {
	if l := t.links[name]; l != nil {
		l.session = session
		t.show(name, l, now)
	}
}

// Remove undoes Set.
func (t *Table) Remove(name string) {
	delete(t.links, name)
	t.view.RemoveLink(name)
}

func (t *Table) show(name string, l *link, now time.Time) {
	verdict := l.verdict(t.blames[name] > 0)
	next := view.Link{
		WatchedBy: string(verdict.By), Status: verdict.Status, Direction: verdict.Direction, Detail: verdict.Detail,
		Since: l.shown.Since, CarrierKnown: l.carrier.Known, CarrierLost: l.carrier.Outage != nil,
	}
	if next.Status == "" {
		next.Since = time.Time{}
	} else if next.Status != l.shown.Status {
		next.Since = now
	}
	if next != l.shown {
		l.shown = next
		t.view.PutLink(name, next)
	}
}

func (l *link) verdict(blamed bool) Session {
	by, outage := cmp.Or(l.session.By, ByCarrier), l.carrier.Outage
	switch {
	case l.unmonitored:
		return Session{By: Unwatched, Detail: "it is set to monitored: false"}
	case outage != nil:
		detail := outage.Node + ": interface " + outage.Interface + " is down"
		return Session{By: by, Status: correlate.Down, Direction: correlate.BothWays, Detail: detail}
	case by != ByCarrier:
		return l.session
	case l.loops != "":
		return loopVerdict(l.loops, blamed)
	case !l.carrier.Watched:
		return Session{By: Unwatched, Detail: l.session.Detail}
	case !l.carrier.Known:
		return Session{By: ByCarrier, Status: correlate.Stale, Detail: l.session.Detail}
	}
	return Session{By: ByCarrier, Status: correlate.Up, Detail: l.session.Detail}
}
