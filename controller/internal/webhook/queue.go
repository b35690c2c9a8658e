package webhook

import (
	"maps"
	"slices"
)

// maxWaiting is how many messages may wait behind the one that is being tried.
const maxWaiting = 1000

// queue decides what one receiver is sent. It has no I/O.
type queue struct {
	// current is the message that is being tried.
	current *Message
	waiting []Message
	// count is how many of those each incident has.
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

// add reports whether it dropped a message to make room. That is the oldest that a
// later one makes up for, or else the oldest. The closing of an incident that the
// receiver was told of is kept even beyond the bound.
func (q *queue) add(m Message) (dropped bool) {
	q.waiting = append(q.waiting, m)
	if q.count[m.Incident]++; len(q.waiting) <= maxWaiting {
		return false
	}
	i := slices.IndexFunc(q.waiting, func(m Message) bool { return q.count[m.Incident] > 1 })
	if i < 0 {
		i = slices.IndexFunc(q.waiting, func(m Message) bool { return !m.Closed || !q.told[m.Incident] })
	}
	if i >= 0 {
		q.remove(i)
	}
	return i >= 0
}

func (q *queue) remove(i int) Message {
	m := q.waiting[i]
	q.waiting = slices.Delete(q.waiting, i, i+1)
	if q.count[m.Incident]--; q.count[m.Incident] == 0 {
		delete(q.count, m.Incident)
	}
	return m
}

// next makes the first message that waits the current one, unless there is one.
func (q *queue) next() {
	for q.current == nil && len(q.waiting) > 0 {
		// The opening that a silenced closing was to follow may have been dropped.
		if m := q.remove(0); !m.Silenced || q.told[m.Incident] {
			if q.current = &m; !m.Closed {
				q.told[m.Incident] = true
			}
		}
	}
}

// done ends the current message, delivered or not.
func (q *queue) done() {
	if q.current.Closed {
		delete(q.told, q.current.Incident)
	}
	q.current = nil
}

func (q *queue) len() int {
	if q.current != nil {
		return len(q.waiting) + 1
	}
	return len(q.waiting)
}

func (q *queue) progress() *Progress {
	p := &Progress{Told: slices.Sorted(maps.Keys(q.told))}
	if q.current != nil {
		p.Owed = append(p.Owed, q.current.Incident)
	}
	for _, m := range q.waiting {
		p.Owed = append(p.Owed, m.Incident)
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
