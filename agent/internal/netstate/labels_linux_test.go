package netstate

import (
	"fmt"
	"testing"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// The entries are made up, since not every kernel has MPLS.
func TestLabelsAreFoundByWhereTheyLead(t *testing.T) {
	link, _ := nstest.Veth(t, "near", "far")
	k, err := Open()
	nstest.Must(t, err)
	t.Cleanup(k.Close)
	nstest.Must(t, k.readLabels(true))
	swap := func(in, out mpls.Label) *fibEntry {
		return &fibEntry{label: in, hops: []nextHop{{mpls.Stack{out}, int32(link.Attrs().Index), addr("198.18.0.2")}}}
	}
	like := frame.Hop{Labels: mpls.Stack{900}, Interface: "near", Gateway: addr("198.18.0.2")}
	var watcher watch.Watcher
	for i, step := range []struct {
		changed map[mpls.Label]*fibEntry
		due     int
		want    string
	}{
		{map[mpls.Label]*fibEntry{16: swap(16, 900), 17: swap(17, 901)}, 1, "[16] []"},
		{map[mpls.Label]*fibEntry{17: nil, 18: {label: 18, hops: []nextHop{{ifindex: 1}}}}, 0, "[16] [18]"},
		{map[mpls.Label]*fibEntry{16: swap(16, 901), 19: swap(19, 900)}, 1, "[19] [18]"},
	} {
		k.Tracker().Watch(&watcher, func() { k.LabelsLike(like) })
		k.changeLabels(step.changed)
		due := len(k.Tracker().Due())
		if got := fmt.Sprint(k.LabelsLike(like), k.LabelsLike(frame.Hop{Loopback: true})); got != step.want || due != step.due {
			t.Errorf("step %d: %s with %d due, want %s with %d", i, got, due, step.want, step.due)
		}
	}
}
