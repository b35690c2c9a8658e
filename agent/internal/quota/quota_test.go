package quota

import (
	"net/netip"
	"testing"
	"time"
)

func TestAPaceAllowsItsBurstAndThenItsRate(t *testing.T) {
	var p Pace
	allowed := 0
	for now := time.Hour; now < time.Hour+time.Second; now += time.Millisecond {
		if p.Allow(now, 50, 4) {
			allowed++
		}
	}
	if allowed != 54 {
		t.Errorf("it allowed %d packets", allowed)
	}
}

func TestNoSourceCanReserveItAll(t *testing.T) {
	p := NewPool(1000)
	greedy, other := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	var has Rate
	for p.Reserve(greedy, 10) {
		has += 10
	}
	if has != 800 || !p.Reserve(other, 100) {
		t.Fatalf("one source has %d, and leaves no room", has)
	}
	open := 0
	for p.Allow(time.Hour) {
		open++
	}
	if open != 10 {
		t.Errorf("%d packets came at once, of the 100 a second that are free", open)
	}
	if !p.Reserve(greedy, -has) || !p.Reserve(other, 700) || len(p.bySource) != 1 {
		t.Errorf("what was given back is not free: %+v", p)
	}
}
