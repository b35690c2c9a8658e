package control

import (
	"net/netip"
	"reflect"
	"strconv"
	"testing"
	"time"
)

// fill gives each field a value of its own.
func fill(v reflect.Value, n *int) {
	*n++
	switch field := v.Addr().Interface().(type) {
	case *time.Time:
		*field = time.Unix(int64(*n), 1)
	case *netip.Addr:
		*field = netip.AddrFrom4([4]byte{192, 0, 2, byte(*n)})
	case *[2]string:
		*field = [2]string{"a", "b"}
	case *bool:
		*field = true
	default:
		switch {
		case v.Kind() == reflect.Struct:
			for _, field := range v.Fields() {
				fill(field, n)
			}
		case v.CanUint():
			v.SetUint(uint64(*n))
		default:
			v.SetString(strconv.Itoa(*n))
		}
	}
}

func TestAStatusIsKeptWhole(t *testing.T) {
	var full, got Status
	fill(reflect.ValueOf(&full).Elem(), new(int))
	var v shown
	for _, want := range []Status{full, {}} {
		v.store(want)
		for range 2 { // Loading takes nothing away.
			if *v.load(&got) != want {
				t.Errorf("got  %+v\nwant %+v", got, want)
			}
		}
	}
}

func TestSessionsThatAreAlikeShareTheRestOfTheirStatus(t *testing.T) {
	simulate(t, func(s *sim) {
		egress := s.start(2, config(binding("a", ldp4, label100), binding("b", adjacency, nil)))
		ingress := s.start(1, config(lsp("a", ldp4, label100), lsp("b", adjacency, nil)))
		s.pass(5 * time.Second)
		for _, r := range []*router{ingress, egress} {
			r.wantUp(2, 0)
			rests := map[Status]bool{}
			r.mu.Lock()
			for _, e := range r.ends {
				rests[e.shown.rest.Value()] = true
			}
			if r.mu.Unlock(); len(rests) != 1 {
				t.Errorf("router %d keeps %+v", r.id, rests)
			}
		}
	})
}
