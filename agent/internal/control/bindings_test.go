package control

import (
	"reflect"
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
				s.start(1, config(lsp("a", c.asked, label100)))
				s.pass(time.Second)
				egress.wantUp(1, 0)
				egress.Apply(config())
				egress.wantCount(0)
			})
		})
	}
}

func TestDeletedBindingsLeaveNothingInTheIndex(t *testing.T) {
	all := config(binding("a", adjacency, label100), binding("b", adjacency, label100), binding("c", ldp4, nil)).Bindings
	one := config(binding("b", adjacency, label100)).Bindings
	got, want := newBindings(), newBindings()
	got.apply(nil, all)
	got.apply(all, one)
	if want.apply(nil, one); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}
