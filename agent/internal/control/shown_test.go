package control

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

func TestSessionsThatAreAlikeShareTheRestOfTheirStatus(t *testing.T) {
	simulate(t, func(s *sim) {
		egress := s.start(2, config(binding("a", ldp4, label100), binding("b", adjacency, nil)))
		ingress := s.start(1, config(lspOf("a", ldp4, label100), lspOf("b", adjacency, nil)))
		s.pass(5 * time.Second)
		for _, r := range []*router{ingress, egress} {
			r.wantUp(2, 0)
			rests := map[*bus.Session]bool{}
			samples := r.sessions()
			r.mu.Lock()
			for _, sample := range samples {
				rests[r.env.Sessions.Find(bfd.Discriminator(sample.LocalDiscriminator)).Shown().Session] = true
			}
			r.mu.Unlock()
			if len(rests) != 1 {
				t.Errorf("router %d keeps %+v", r.id, rests)
			}
		}
	})
}
