package webhook

import (
	"maps"
	"slices"
	"time"
)

// maxWaiting is how many messages may wait behind the first.
const maxWaiting = 1000

// entry is a message that the receiver has yet to take.
type entry struct {
	Message
	failures int
	// firstFailed is zero until a try has failed.
	firstFailed time.Time
	// takenAtFirst and takenAtLast are how many messages the receiver had taken when this one
	// first and last failed. A rise shows that the fault is with this message.
	takenAtFirst, takenAtLast uint64
	// singledOut counts its failures since the receiver took another.
	singledOut int
}

// queue decides what one receiver is sent. It keeps the order of each incident's messages, and
// lets those of other incidents pass one that fails. It has no I/O.
type queue struct {
	// entries are in the order of their coming.
	entries []*entry
	// current is the one that is on its way, if any.
	current *entry
	// count is how many entries each incident has.
	count map[string]int
	// told holds the incidents that the receiver may believe to be open. A try that
	// seems to fail may have arrived, so each counts.
	told map[string]bool
}

func newQueue() queue { return queue{count: map[string]int{}, told: map[string]bool{}} }

// wants reports whether a message is for the receiver. Of a silenced incident that
// is only the closing, once it has been told of it.
func (q *queue) wants(m Message) bool {
	return !m.Silenced || m.Closed && (q.told[m.Incident] || q.count[m.Incident] > 0)
}

// owes reports whether a message closes an incident that the receiver was told of.
func (q *queue) owes(m Message) bool { return m.Closed && q.told[m.Incident] }

// superseded reports whether the first entry of an incident has a later one behind it.
func (q *queue) superseded(e *entry) bool { return q.count[e.Incident] > 1 }

// add reports whether it dropped a message to make room. That is the oldest that a
// later one makes up for, or else the oldest. The closing of an incident that the
// receiver was told of is kept even beyond the bound.
func (q *queue) add(m Message) (dropped bool) {
	q.entries = append(q.entries, &entry{Message: m})
	q.count[m.Incident]++
	if len(q.entries) <= maxWaiting+1 {
		return false
	}
	i := slices.IndexFunc(q.entries, func(e *entry) bool { return e != q.current && q.superseded(e) && !q.followsCurrent(e) })
	if i < 0 {
		i = slices.IndexFunc(q.entries, func(e *entry) bool { return e != q.current && !q.owes(e.Message) })
	}
	if i >= 0 {
		q.remove(q.entries[i])
	}
	return i >= 0
}

// followsCurrent reports whether an entry is the only one behind the current one of its incident.
func (q *queue) followsCurrent(e *entry) bool {
	return q.current != nil && q.current.Incident == e.Incident && q.count[e.Incident] == 2
}

func (q *queue) remove(e *entry) {
	i := slices.Index(q.entries, e)
	q.entries = slices.Delete(q.entries, i, i+1)
	if q.count[e.Incident]--; q.count[e.Incident] == 0 {
		delete(q.count, e.Incident)
	}
}

// next returns the entry to try, or nil. Of the first entries of the incidents, that is the oldest
// of those that have failed least. So no message keeps another from its first try.
func (q *queue) next() (best *entry) {
	held := map[string]bool{}
	for i := 0; i < len(q.entries); i++ {
		switch e := q.entries[i]; {
		case held[e.Incident]:
		case e.Silenced && !q.told[e.Incident]:
			// The opening that this closing was to follow has been dropped.
			q.remove(e)
			i--
		case e.failures == 0:
			return e
		default:
			held[e.Incident] = true
			if best == nil || e.failures < best.failures {
				best = e
			}
		}
	}
	return best
}

// begin notes that a try of an entry starts.
func (q *queue) begin(e *entry) {
	q.current = e
	if !e.Closed {
		q.told[e.Incident] = true
	}
}

// done ends an entry, delivered or not.
func (q *queue) done(e *entry) {
	if e.Closed {
		delete(q.told, e.Incident)
	}
	q.remove(e)
}

// keepOnlyOwed drops all but the closings that are owed, and the entry that is on its way.
func (q *queue) keepOnlyOwed() {
	for _, e := range slices.Clone(q.entries) {
		if e != q.current && !q.owes(e.Message) {
			q.remove(e)
		}
	}
}

func (q *queue) len() int { return len(q.entries) }

func (q *queue) progress() *Progress {
	p := &Progress{Told: slices.Sorted(maps.Keys(q.told))}
	for _, e := range q.entries {
		p.Owed = append(p.Owed, e.Incident)
	}
	return p
}

// resume queues the latest change of each incident that the receiver is behind on.
func (q *queue) resume(p Progress, latest map[string]Message) {
	owed := slices.Clone(p.Owed)
	for _, id := range p.Told {
		m, known := latest[id]
		if known {
			q.told[id] = true
		}
		if m.Closed {
			owed = append(owed, id)
		}
	}
	for _, id := range owed {
		if m, known := latest[id]; known && q.count[id] == 0 && q.wants(m) {
			q.add(m)
		}
	}
}
