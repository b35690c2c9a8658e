package webhook

import (
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// The wait before messages that failed are tried again doubles from the first to the last.
	firstBackoff = time.Second
	lastBackoff  = time.Minute
	// failingAfter is how long failures must last to be more than a blip. The third try of a
	// message comes no sooner.
	failingAfter = 3 * time.Second
	// maxSingledOut is how often a message may fail after the receiver has taken another,
	// before a later one about its incident takes its place.
	maxSingledOut = 5
	// A receiver that takes other messages is offered one that it refuses for this long.
	offerFor        = time.Hour
	offerClosingFor = 24 * time.Hour
)

// pace is when a receiver may be tried. The messages that have failed share one backoff, so
// that a thousand of them cost a dead server no more than one.
type pace struct {
	backoff time.Duration
	// retryAt holds back the messages that have failed, and quietUntil all of them.
	retryAt, quietUntil time.Time
}

// due returns when an entry may be tried.
func (p *pace) due(e *entry) time.Time {
	if e.failures > 0 && p.retryAt.After(p.quietUntil) {
		return p.retryAt
	}
	return p.quietUntil
}

// failed follows a failed try. A message's first does not put off the retry of another.
func (p *pace) failed(f failure, first bool, now time.Time) {
	if !first || f.overloaded || p.backoff == 0 {
		p.backoff = min(max(2*p.backoff, firstBackoff), lastBackoff)
		p.retryAt = now.Add(p.backoff + rand.N(p.backoff/4))
	}
	p.quietUntil = now.Add(f.retryAfter)
	if f.overloaded && p.retryAt.After(p.quietUntil) {
		p.quietUntil = p.retryAt
	}
}

// delivered follows a try that succeeded. What has failed is then tried again at once.
func (h *hook) delivered(e *entry) {
	h.status.Delivered++
	h.queue.done(e)
	h.pace = pace{}
}

// failed follows a try that did not succeed, and reports whether the message is given up.
func (h *hook) failed(e *entry, f failure, now time.Time) (givenUp bool) {
	taken, first := h.status.Delivered, e.failures == 0
	if first {
		e.firstFailed, e.takenAtFirst, e.takenAtLast = now, taken, taken
	}
	if taken > e.takenAtFirst {
		e.singledOut++
	}
	givenUp = f.final || h.hopeless(e, now)
	e.failures++
	e.takenAtLast = taken

	h.status.Failures++
	h.status.LastError = f.why
	h.pace.failed(f, first, now)
	if givenUp {
		h.status.Dropped++
		h.queue.done(e)
	}
	if since := h.troubledSince(); !since.IsZero() && h.status.FailingSince.IsZero() {
		if now.Sub(since) >= failingAfter || f.retryAfter > lastBackoff {
			h.status.FailingSince = since
		}
	}
	return givenUp
}

// hopeless reports whether to give up a message that has just failed again. That takes a sign
// that the receiver works, so nothing is lost to an outage or to a wrong URL.
func (h *hook) hopeless(e *entry, now time.Time) bool {
	age, othersTaken := now.Sub(e.firstFailed), h.status.Delivered > e.takenAtLast
	switch {
	case h.queue.superseded(e):
		// The later message has the incident's whole state, and may be taken.
		return e.singledOut >= maxSingledOut || age >= offerFor
	case e.Closed:
		return othersTaken && age >= offerClosingFor
	default:
		return othersTaken && age >= offerFor
	}
}

// troubledSince returns the first failure of the messages that wait, or zero. Those about a
// webhook's own fault do not count, or they would keep that fault alive.
func (h *hook) troubledSince() (since time.Time) {
	for _, e := range h.queue.entries {
		if e.failures > 0 && !e.AboutWebhook && (since.IsZero() || e.firstFailed.Before(since)) {
			since = e.firstFailed
		}
	}
	return since
}

// review brings the status up to date with the queue.
func (h *hook) review() {
	h.status.Pending = h.queue.len()
	if h.status.LastError == "" {
		return
	}
	// After a message is given up, the next one of its incident has yet to show how things stand.
	if !slices.ContainsFunc(h.queue.entries, func(e *entry) bool { return e.failures > 0 || !e.AboutWebhook && h.lastFailed }) {
		h.status.LastError = ""
	}
	if h.troubledSince().IsZero() && (!h.lastFailed || !h.hasWork()) {
		h.status.FailingSince = time.Time{}
	}
}

// hasWork reports whether a message waits that is not about a webhook's fault.
func (h *hook) hasWork() bool {
	return slices.ContainsFunc(h.queue.entries, func(e *entry) bool { return !e.AboutWebhook })
}
