// Package syncstate says how a router's config compares with the intent. The leader finds that
// out, tells the standbys, and each controller's monitor shows it.
package syncstate

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// maxListed bounds the differences that a Status names.
const maxListed = 100

// Status compares a router with one revision of the intent.
type Status struct {
	Revision uint64
	// Config is the wanted config that was compared, which findings may change within a revision.
	// It is nil in a report from another controller.
	Config *yangtree.Node
	// Pending has the paths of the first differences, and Unlisted counts the others.
	Pending  []string
	Unlisted int
	// Err is why the router could not be read or configured.
	Err error
}

// SetPending takes the paths of all differences.
func (s *Status) SetPending(all []string) {
	s.Pending = slices.Clone(all[:min(len(all), maxListed)])
	s.Unlisted = len(all) - len(s.Pending)
}

// Differences counts all that is pending.
func (s *Status) Differences() int { return len(s.Pending) + s.Unlisted }

// InSync reports whether there is neither an error nor anything pending.
func (s *Status) InSync() bool { return s.Err == nil && len(s.Pending) == 0 }
