package links

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

// A link whose loops are all down may only lie behind a cut. So it is down only while an incident says so.

// SetLoops gives a link the best status of the planned loops across it. Empty says that there are none.
func (t *Table) SetLoops(name string, status correlate.Status, now time.Time) {
	if l := t.links[name]; l != nil && l.loops != status {
		l.loops = status
		t.show(name, l, now)
	}
}

// SetBroken replaces the links that an incident knows to be down.
func (t *Table) SetBroken(incident string, names []string, now time.Time) {
	count := func(names []string, n int) {
		for _, name := range names {
			if t.blames[name] += n; t.blames[name] == 0 {
				delete(t.blames, name)
			}
		}
	}
	old := t.broken[incident]
	count(old, -1)
	count(names, 1)
	if t.broken[incident] = names; len(names) == 0 {
		delete(t.broken, incident)
	}
	for _, changed := range [...][]string{old, names} {
		for _, name := range changed {
			if l := t.links[name]; l != nil {
				t.show(name, l, now)
			}
		}
	}
}

func loopVerdict(loops correlate.Status, blamed bool) Session {
	switch {
	case loops == correlate.Up, loops == correlate.Starting, loops == correlate.AdminDown:
		return Session{By: ByLoop, Status: loops}
	case loops == correlate.Stale:
		return Session{By: ByLoop, Status: loops, Detail: "the agent that sends its loops is not heard"}
	case blamed:
		return Session{By: ByLoop, Status: correlate.Down, Direction: correlate.Unknown, Detail: "no loop across it comes back; a loop cannot tell the directions apart"}
	}
	return Session{By: ByLoop, Status: correlate.Stale, Detail: "no loop across it comes back, but the fault may be on the way to it"}
}
