package control

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

func TestRFC7726_2_3_ASessionGoesWithABindingThatIsSpeltOtherwise(t *testing.T) {
	for name, c := range map[string]struct{ asked, bound lspping.FEC }{
		"generic prefix":       {lspping.Generic(ldp4), ldp4},
		"adjacency of any IGP": {adjacency.OfAnyIGP(), adjacency},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				egress := s.start(2, config(binding("a", c.bound, label100)))
				s.start(1, config(lspOf("a", c.asked, label100)))
				s.pass(time.Second)
				egress.wantUp(1, 0)
				egress.Apply(config())
				egress.wantCount(0)
			})
		})
	}
}
