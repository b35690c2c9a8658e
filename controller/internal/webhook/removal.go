package webhook

import "time"

// linger is how long a webhook that was removed may take to accept the closings that wait for it.
// While none waits, it is kept for as long as an incident that it was told of is open.
const linger = time.Hour

func (h *hook) removed() bool { return !h.leaveBy.IsZero() }

// retire keeps a webhook only for the closings that it is owed.
func (s *Sender) retire(h *hook) {
	h.leaveBy = time.Now().Add(linger)
	h.pace = pace{}
	h.queue.keepOnlyOwed()
	s.changed(h)
	s.leaveIfDone(h, time.Now())
	signal(h.wake)
}

// leaveIfDone forgets a removed webhook that is owed nothing more, or whose time is up.
func (s *Sender) leaveIfDone(h *hook, now time.Time) (left bool) {
	owed := len(h.queue.told)
	if !h.removed() || owed > 0 && (h.queue.len() == 0 || now.Before(h.leaveBy)) {
		return false
	}
	if owed > 0 {
		s.log.Warn("a webhook that was removed is left with open incidents", "webhook", h.name, "incidents", owed)
	}
	h.stop()
	delete(s.hooks, h.name)
	s.report(h.name, nil)
	s.unsaved[h.name] = true
	signal(s.progressed)
	return true
}
