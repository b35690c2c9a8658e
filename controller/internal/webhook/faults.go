package webhook

import (
	"fmt"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
)

// Faults returns one for each webhook that is failing.
func (s *Sender) Faults() (faults []selfcheck.Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(s.hooks)) {
		switch h := s.hooks[name]; {
		case !h.status.FailingSince.IsZero():
			faults = append(faults, selfcheck.Fault{
				Subject:  name,
				Cause:    h.cause(),
				Evidence: []string{"The last try failed: " + h.status.LastError + "."},
			})
		case h.status.Delivered == 0 && h.hasWork():
			// It may have been failing before a restart.
			faults = append(faults, selfcheck.Fault{Subject: name, Unknown: true})
		}
	}
	return faults
}

func (h *hook) cause() string {
	if h.removed() {
		return fmt.Sprintf("Webhook %s was removed, and does not take the closings that it is owed, which are tried for an hour; check its server, or close those incidents there by hand", h.name)
	}
	return fmt.Sprintf("Webhook %s does not take its messages, which are kept and tried again; check its server, url and token", h.name)
}
