package engine

import (
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

func TestAllSessionsFallWithoutAllocation(t *testing.T) {
	const sessions = 1000
	e := New(nil, nil)
	for range sessions {
		e.outbox.reserve(1)
	}
	reserved := e.outbox.pages
	// Beyond the reserve nothing is lost, and the surplus is given back.
	for _, changes := range []int{sessions, 3 * sessions, sessions} {
		for i := range changes {
			e.outbox.add(&Change{Discriminator: bfd.Discriminator(i)})
		}
		if e.outbox.publish(); changes == sessions && e.outbox.pages != reserved {
			t.Errorf("%d pages were reserved, and there are %d", reserved, e.outbox.pages)
		}
		read := 0
		for c := range e.Changes() {
			if int(c.Discriminator) != read {
				t.Fatalf("change %d came as number %d", c.Discriminator, read)
			}
			read++
		}
		if read != changes {
			t.Errorf("%d of %d changes came", read, changes)
		}
	}
}
