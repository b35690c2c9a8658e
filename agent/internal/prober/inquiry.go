package prober

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// inquiry is the requests to one hop of a trace. Some routers know only the Downstream Detailed
// Mapping TLV, and others only the old one (RFC 4379 §3.3). Any may follow any, so each hop is
// asked with the detailed one first.
type inquiry struct {
	// patient says that a silent hop is asked again.
	patient bool
	shots   []*shot
}

// next reports whether to send another request, and if so whether with the old mapping.
func (q *inquiry) next() (again, old bool) {
	if slices.ContainsFunc(q.shots, (*shot).settles) {
		return false, false
	}
	switch len(q.shots) {
	case 0:
		return true, false
	case 1: // Silence may be a loss, or a router that drops what it does not know.
		return q.shots[0].answered() || q.patient, true
	case 2: // If the router answered only the form that it does not know, the other was lost.
		detailed, old := q.shots[0], q.shots[1]
		if detailed.refused() && !old.answered() {
			return true, true
		}
		return !detailed.answered() && old.refused(), false
	}
	return false, false
}

// best returns the shot that got the most telling reply.
func (q *inquiry) best() *shot {
	understood := func(s *shot) bool { return s.answered() && !s.refused() }
	for _, good := range []func(*shot) bool{(*shot).settles, understood, (*shot).answered} {
		if i := slices.IndexFunc(q.shots, good); i >= 0 {
			return q.shots[i]
		}
	}
	return q.shots[len(q.shots)-1]
}

func (s *shot) answered() bool { return len(s.replies) > 0 }

// refused reports whether the router could not read the request.
func (s *shot) refused() bool {
	return s.answered() && (s.replies[0].Code == lspping.NotUnderstood || s.replies[0].Code == lspping.Malformed)
}

// settles reports whether the other form of mapping could get nothing more out of the router. One
// that switches the label and names no next hop may have passed over the mapping.
func (s *shot) settles() bool {
	if !s.answered() || s.refused() {
		return false
	}
	return s.replies[0].Code != lspping.LabelSwitched || len(s.replies[0].Mappings) > 0
}
