package forwarding

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// table is the entries of one router. The zero value is empty.
type table struct {
	entries map[Key]Entry
	// whole says that the agent has sent all of its entries at least once.
	whole bool
	// resent is nil except while it sends them all again. It has the keys that have come so far.
	resent map[Key]bool
	// lostAt has when each prefix that has no route lost it, if that was seen.
	lostAt map[Key]time.Time
	// routed counts the prefixes that have a next hop.
	routed int
}

// Changes is what an input has done to a router's table.
type Changes struct {
	// Keys are those of the entries that have come, gone or changed.
	Keys []Key
	// All says that any entry may read otherwise now, or be believed more or less.
	All bool
	// Moved says that an entry which was known has other next hops.
	Moved bool
}

// apply takes an event's entries, and reports whether it ends a sending of the whole table.
func (t *table) apply(f *bus.Forwarding, c *Changes, now time.Time) (completed bool) {
	if t.entries == nil {
		t.entries = make(map[Key]Entry, len(f.Routes)+len(f.Labels))
		t.lostAt = map[Key]time.Time{}
	}
	if f.First {
		t.resent = map[Key]bool{}
	}
	for _, r := range f.Routes {
		t.set(FEC{r.Table, r.Prefix}.Key(), newEntry(r.NextHops, r.Local), c, now)
	}
	for _, l := range f.Labels {
		t.set(Key{label: l.Label}, newEntry(l.NextHops, l.Local), c, now)
	}
	if !f.Last || t.resent == nil {
		return false
	}
	for key := range t.entries {
		if !t.resent[key] {
			t.remove(key)
			c.Keys = append(c.Keys, key)
		}
	}
	c.All = c.All || !t.whole
	t.whole = true
	t.resent = nil
	return true
}

func (t *table) set(key Key, entry Entry, c *Changes, now time.Time) {
	if t.resent != nil {
		t.resent[key] = true
	}
	old, known := t.entries[key]
	if known && old.equal(entry) {
		return
	}
	c.Keys = append(c.Keys, key)
	c.Moved = c.Moved || known
	t.remove(key)
	t.entries[key] = entry
	switch {
	case key.isLabel():
	case entry.leadsOn():
		t.routed++
	case old.leadsOn() && !entry.Local:
		t.lostAt[key] = now
	}
}

func (t *table) remove(key Key) {
	if !key.isLabel() && t.entries[key].leadsOn() {
		t.routed--
	}
	delete(t.entries, key)
	delete(t.lostAt, key)
}
