package measure

import (
	"fmt"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

var measuredEnd = bus.Measurement{
	Kind: bus.LinkEnd, Name: "a",
	Loss: bus.Loss{Run: 1, Received: 10}, Delay: bus.Delay{Probes: 16, RoundTrip: 1000}, Size: bus.Size{Expected: 1500, Largest: 1500},
}

func (b *Board) setAll(m bus.Measurement) {
	b.SetLoss(m.Kind, m.Name, m.Loss)
	b.SetDelay(m.Kind, m.Name, m.Delay)
	b.SetSize(m.Kind, m.Name, m.Size)
}

// takes returns which of the next calls of Take have any end.
func (b *Board) takes(calls int) (with []int) {
	for i := range calls {
		if ends, _ := b.Take(); len(ends) > 0 {
			with = append(with, i)
		}
	}
	return with
}

// settled returns a Board whose one end has no turn for a while.
func settled() *Board {
	b := NewBoard()
	b.setAll(measuredEnd)
	b.takes(8)
	return b
}

func TestWhatIsNews(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*bus.Measurement)
		news   bool
	}{
		"more packets":      {func(m *bus.Measurement) { m.Loss.Received += 20 }, false},
		"jitter":            {func(m *bus.Measurement) { m.Delay.RoundTrip, m.Delay.Probes = 1150, 17 }, false},
		"a lost packet":     {func(m *bus.Measurement) { m.Loss.Lost++ }, true},
		"a new run":         {func(m *bus.Measurement) { m.Loss.Run++ }, true},
		"a longer trip":     {func(m *bus.Measurement) { m.Delay.RoundTrip = 1300 }, true},
		"a shorter way":     {func(m *bus.Measurement) { m.Delay.ReturnChange = -300 }, true},
		"no answers":        {func(m *bus.Measurement) { m.Delay = bus.Delay{} }, true},
		"a hole":            {func(m *bus.Measurement) { m.Size.Largest = 1400 }, true},
		"no numbers at all": {func(m *bus.Measurement) { *m = bus.Measurement{Kind: m.Kind, Name: m.Name} }, true},
	} {
		b, m := settled(), measuredEnd
		c.change(&m)
		b.setAll(m)
		if ends, _ := b.Take(); slices.Equal(ends, []bus.Measurement{m}) != c.news {
			t.Errorf("%s: got %+v", name, ends)
		}
		if again := b.takes(3); again != nil {
			t.Errorf("%s: it comes again at %v", name, again)
		}
	}
}

func TestADelayThatCreepsIsNewsInTheEnd(t *testing.T) {
	b, m := settled(), measuredEnd
	var told []uint32
	for range 5 {
		m.Delay.RoundTrip += 90
		b.setAll(m)
		if ends, _ := b.Take(); len(ends) > 0 {
			told = append(told, ends[0].Delay.RoundTrip)
		}
	}
	if !slices.Equal(told, []uint32{1270}) {
		t.Errorf("got %v", told)
	}
}

func TestTheRefreshIsSpreadAndLeavesNoEndOut(t *testing.T) {
	const count = 1000
	b := NewBoard()
	for i := range count {
		b.SetLoss(bus.LSPEgress, fmt.Sprint(i), bus.Loss{Run: 1})
	}
	b.takes(8)
	seen := map[string]bool{}
	for range bus.MeasurementRefresh / bus.MeasurementPeriod {
		ends, _ := b.Take()
		if len(ends) != count/turns {
			t.Errorf("a message has %d ends", len(ends))
		}
		for _, e := range ends {
			seen[e.Name] = true
		}
	}
	if len(seen) != count {
		t.Errorf("%d ends came", len(seen))
	}
}

func TestAnEndIsRepeatedWhenItIsNewAndOnRequest(t *testing.T) {
	b := NewBoard()
	b.setAll(measuredEnd)
	if got := b.takes(10); !slices.Equal(got, []int{0, 2, 7}) {
		t.Errorf("a new end comes at %v", got)
	}
	b.Repeat()
	if got := b.takes(10); !slices.Equal(got, []int{2, 7}) {
		t.Errorf("on request it comes at %v", got)
	}
}

func TestARemovedEndLeavesNothing(t *testing.T) {
	b := NewBoard()
	b.setAll(measuredEnd)
	b.Remove(measuredEnd.Kind, measuredEnd.Name)
	b.SetSize(measuredEnd.Kind, measuredEnd.Name, bus.Size{})
	if _, measuring := b.Take(); measuring || b.takes(turns) != nil {
		t.Error("it is still there")
	}
}

func TestCollectorsRunBeforeEachTake(t *testing.T) {
	b := NewBoard()
	b.OnCollect(func() { b.setAll(measuredEnd) })
	if ends, measuring := b.Take(); !measuring || !slices.Equal(ends, []bus.Measurement{measuredEnd}) {
		t.Errorf("got %+v", ends)
	}
}
