package controller

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

func TestAFaultWhileNoControllerLeadsIsPostedOnceAsClosed(t *testing.T) {
	first, second := newCluster(t)
	p := first.addPager()
	second.stop()
	first.stop()

	// The outside server stores each event at once, and the next term finds only the last ones.
	const lasted = time.Second
	cut := time.Now()
	first.pe2.set(bus.Down, bus.Timeout)
	first.pe1.set(bus.Down, bus.PeerDown)
	fallen := time.Now()
	<-time.After(lasted)
	first.pe2.set(bus.Up, "")
	first.pe1.set(bus.Up, "")
	healed := time.Now()

	second.start(second.configure)
	var id string
	eventually(t, "the closing", func() bool {
		for _, page := range p.paged() {
			if before, found := strings.CutSuffix(page, " closed link critical"); found {
				id = before
			}
		}
		return id != ""
	})
	incident := second.get("/network/incidents[id=" + id + "]")
	opened := must(time.Parse(time.RFC3339Nano, incident.Child("opened").Value()))
	closed := must(time.Parse(time.RFC3339Nano, incident.Child("closed").Value()))
	const slack = 500 * time.Millisecond
	if opened.Before(cut) || opened.After(fallen.Add(slack)) || closed.Before(fallen.Add(lasted)) || closed.After(healed.Add(slack)) {
		t.Errorf("it lasted from %v to %v, and its incident from %v to %v", cut, healed, opened, closed)
	}

	// The next term replays the same time, before it gets to a fault of its own.
	second.stop()
	first.pe2.set(bus.Down, bus.Timeout)
	first.pe1.set(bus.Down, bus.PeerDown)
	<-time.After(lasted)
	first.pe2.set(bus.Up, "")
	first.pe1.set(bus.Up, "")
	first.start(first.configure)
	links := func() []string {
		return slices.DeleteFunc(p.paged(), func(page string) bool { return !strings.Contains(page, " link ") })
	}
	eventually(t, "the second closing", func() bool { return len(links()) > 1 })
	next, _, _ := strings.Cut(links()[1], " ")
	if again := first.get("/network/incidents[id=" + next + "]"); len(links()) != 2 || again.Child("flaps").Value() != "0" ||
		must(time.Parse(time.RFC3339Nano, again.Child("opened").Value())).Before(healed) {
		t.Errorf("the pages are %q, and the last is of %s", links(), again.JSON(false))
	}
}
