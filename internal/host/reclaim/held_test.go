package reclaim

import "testing"

func TestHeldMemoryGetsNoRoomForGarbage(t *testing.T) {
	for _, c := range []struct {
		liveMiB, heldMiB int64
		want             int
	}{{100, 0, 100}, {10, 7, 100}, {100, 20, 60}, {1000, 40, 92}, {100, 90, 12}, {0, 500, 12}} {
		if got := percentFor(c.liveMiB<<20, c.heldMiB<<20); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
