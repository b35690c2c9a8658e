package natsbus

import (
	"cmp"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/bus"
)

// The size of a report on the router is counted in items: entries, next hops, interfaces,
// addresses and neighbours.
const (
	// partItems fit a message, even with the longest names and label stacks.
	partItems = 1000
	// eventItems is what an event counts for itself.
	eventItems = 32
	// With spoolItems waiting in the spool, further changes are merged until there is room.
	spoolItems = 65536
	// Beyond a burst of spoolItems, and itemsPerSecond, changes are merged for mergeTime.
	itemsPerSecond = 200
	mergeTime      = 5 * time.Second
)

// isTables reports whether an event is about the router, and not about its sessions.
func isTables(e *bus.Event) bool {
	return e.Type == bus.RoutesChanged || e.Type == bus.InterfacesChanged
}

// itemsIn returns the size of an event about the router, and zero for any other.
func itemsIn(e *bus.Event) int {
	if !isTables(e) {
		return 0
	}
	items := eventItems
	for _, i := range e.Interfaces {
		items += 1 + len(i.Addresses) + len(i.Peers) + len(i.Neighbours)
	}
	if f := e.Forwarding; f != nil {
		for _, r := range f.Routes {
			items += 1 + len(r.NextHops)
		}
		for _, l := range f.Labels {
			items += 1 + len(l.NextHops)
		}
	}
	return items
}

type routeKey struct {
	table  uint32
	prefix netip.Prefix
}

func (k routeKey) compare(o routeKey) int {
	return cmp.Or(cmp.Compare(k.table, o.table), k.prefix.Compare(o.prefix))
}

// tables holds the router's interfaces and forwarding entries, and puts their changes into the
// spool. It has a lock of its own, so that a large table never keeps a session's event waiting.
type tables struct {
	spool *spool

	mu sync.Mutex
	// These are nil until they are first set.
	interfaces []bus.Interface
	routes     map[routeKey]bus.PrefixRoute
	labels     map[uint32]bus.LabelRoute

	// These are what the spool has yet to be given.
	interfacesDue, wholeDue bool
	routesDue               map[routeKey]bool
	labelsDue               map[uint32]bool

	allowance *rate.Limiter
	// heldUntil is set once the allowance is spent.
	heldUntil time.Time
	stopped   bool
}

func newTables(s *spool) *tables {
	return &tables{spool: s, routesDue: map[routeKey]bool{}, labelsDue: map[uint32]bool{}, allowance: rate.NewLimiter(itemsPerSecond, spoolItems)}
}

func (t *tables) setInterfaces(all []bus.Interface) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !reflect.DeepEqual(all, t.interfaces) {
		t.interfaces = all
		t.interfacesDue = true
	}
}

func (t *tables) setForwarding(f bus.Forwarding) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if f.First || t.routes == nil {
		t.routes, t.labels = map[routeKey]bus.PrefixRoute{}, map[uint32]bus.LabelRoute{}
		t.wholeDue = true
	}
	for _, r := range f.Routes {
		if key := (routeKey{r.Table, r.Prefix}); !reflect.DeepEqual(r, t.routes[key]) {
			t.routes[key] = r
			t.routesDue[key] = true
		}
	}
	for _, l := range f.Labels {
		if !reflect.DeepEqual(l, t.labels[l.Label]) {
			t.labels[l.Label] = l
			t.labelsDue[l.Label] = true
		}
	}
	if t.wholeDue {
		clear(t.routesDue)
		clear(t.labelsDue)
	}
}

// spoolChanges gives the spool what is due, unless that has to wait. It reports whether it gave any.
func (t *tables) spoolChanges() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	if t.stopped || now.Before(t.heldUntil) || t.spool.waitingItems() >= spoolItems {
		return false
	}
	items := 0
	for _, e := range t.takeDue() {
		items += itemsIn(&e)
		t.spool.add(e)
	}
	if !t.allowance.AllowN(now, min(items, spoolItems)) {
		t.heldUntil = now.Add(mergeTime)
	}
	return items > 0
}

// stop keeps changes from following the agent's last word.
func (t *tables) stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stopped = true
}

// spoolWhole gives the spool all that is known, for the snapshot that is to follow.
func (t *tables) spoolWhole() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.interfacesDue, t.wholeDue = t.interfaces != nil, t.routes != nil
	t.spool.addWholeTables(t.takeDue())
}

func (t *tables) takeDue() (events []bus.Event) {
	if t.interfacesDue {
		events = append(events, bus.Event{Type: bus.InterfacesChanged, Interfaces: t.interfaces})
	}
	var parts []*bus.Forwarding
	switch {
	case t.wholeDue:
		parts = t.inParts(slices.Collect(maps.Keys(t.routes)), slices.Collect(maps.Keys(t.labels)))
		parts[0].First = true
		parts[len(parts)-1].Last = true
	case len(t.routesDue)+len(t.labelsDue) > 0:
		parts = t.inParts(slices.Collect(maps.Keys(t.routesDue)), slices.Collect(maps.Keys(t.labelsDue)))
	}
	for _, part := range parts {
		events = append(events, bus.Event{Type: bus.RoutesChanged, Forwarding: part})
	}
	t.interfacesDue, t.wholeDue = false, false
	t.routesDue, t.labelsDue = map[routeKey]bool{}, map[uint32]bool{}
	return events
}

// inParts returns some entries in order, in one part at least.
func (t *tables) inParts(routes []routeKey, labels []uint32) []*bus.Forwarding {
	parts, items := []*bus.Forwarding{{}}, 0
	partFor := func(hops []bus.NextHop) *bus.Forwarding {
		if items >= partItems {
			parts, items = append(parts, new(bus.Forwarding)), 0
		}
		items += 1 + len(hops)
		return parts[len(parts)-1]
	}
	slices.SortFunc(routes, routeKey.compare)
	for _, key := range routes {
		part := partFor(t.routes[key].NextHops)
		part.Routes = append(part.Routes, t.routes[key])
	}
	slices.Sort(labels)
	for _, label := range labels {
		part := partFor(t.labels[label].NextHops)
		part.Labels = append(part.Labels, t.labels[label])
	}
	return parts
}
