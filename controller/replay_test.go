package controller

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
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

func TestAReplayBlamesNoBootstrapOnATimeInWhichConfigWasPushed(t *testing.T) {
	// A replay begins replayLead before the checkpoint, and a bootstrap has a shorter hold than bootstrapFails.
	const replayLead, bootstrapFails = 10 * time.Second, 3 * time.Second
	s := newSite(t)
	<-time.After(replayLead) // So the commit is not in the period.
	checkpoint := time.Now()
	must(0, s.pe2.store.Edit(t.Context(), "someone", []yangtree.Edit{{Op: yangtree.Delete, Path: instance}}))
	eventually(t, "the push", s.pe2.configured)
	s.stop()
	hub := must(natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: filepath.Join(s.dir, "nats"), Listen: "127.0.0.1:0"}))
	notes, _, err := store.OpenNotes[time.Time](t.Context(), hub.Store(), "diagnosed")
	must(0, err)
	must(0, notes.Put(t.Context(), "until", checkpoint))
	hub.Close()

	s.pe1.set(bus.Down, bus.BootstrapFailed)
	<-time.After(bootstrapFails)
	s.pe1.set(bus.Up, "")
	// The incident of this cut shows that the replay is over.
	<-time.After(time.Second)
	s.cut()
	<-time.After(time.Second)
	s.heal()
	s.start()
	var kinds []string
	eventually(t, "the cut's incident", func() bool {
		kinds = nil
		for in := range s.get("/network/incidents").Entries() {
			kinds = append(kinds, in.Child("kind").Value())
		}
		return slices.Contains(kinds, "link")
	})
	if slices.Contains(kinds, "bootstrap") {
		t.Errorf("the incidents are %s", s.get("/network/incidents").JSON(false))
	}
}
