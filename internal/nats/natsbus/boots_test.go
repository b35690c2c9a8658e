package natsbus

import (
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// scene plays agents of one name to boots, in virtual time.
type scene struct {
	t   *testing.T
	n   boots
	now time.Time
	// running are the boots that send heartbeats, and atAddress is the one that gNMI reaches, if any.
	running   []string
	atAddress string

	passed    []bus.Event
	duplicate bool // whether there has ever been one
}

func newScene(t *testing.T, atAddress string, running ...string) *scene {
	s := &scene{t: t, now: time.Unix(1e9, 0), atAddress: atAddress}
	for _, boot := range running {
		s.start(boot)
	}
	s.run(5)
	return s
}

func (s *scene) send(boot string, kind bus.Type) {
	s.now = s.now.Add(time.Millisecond)
	s.passed = append(s.passed, s.n.take(bus.Event{Type: kind, BootID: boot}, s.now)...)
	if kind == bus.Heartbeat && s.n.shouldIdentify(s.now) {
		s.now = s.now.Add(time.Millisecond)
		s.passed = append(s.passed, s.n.identified(s.atAddress, s.now)...)
	}
	s.duplicate = s.duplicate || len(s.n.duplicates()) > 0
}

func (s *scene) start(boot string) {
	s.running = append(s.running, boot)
	s.send(boot, bus.Snapshot)
	s.send(boot, bus.Heartbeat)
}

func (s *scene) kill(boot string) {
	s.running = slices.DeleteFunc(s.running, func(b string) bool { return b == boot })
}

func (s *scene) stop(boot string) {
	s.kill(boot)
	s.send(boot, bus.Stopping)
}

func (s *scene) run(seconds int) {
	for range seconds {
		s.now = s.now.Add(time.Second)
		for _, boot := range s.running {
			s.send(boot, bus.Heartbeat)
			s.send(boot, bus.Changed)
		}
	}
}

// expect checks whose events have passed since it last did, and which boots are duplicates.
func (s *scene) expect(passed []string, duplicates ...string) {
	s.t.Helper()
	var got, found []string
	for _, e := range s.passed {
		got = append(got, e.BootID)
	}
	for _, b := range s.n.duplicates() {
		found = append(found, b.id)
	}
	if got = slices.Compact(got); !slices.Equal(got, passed) || !slices.Equal(found, duplicates) {
		s.t.Fatalf("the events of %q passed and %q are duplicates, want %q and %q", got, found, passed, duplicates)
	}
	s.passed = nil
}

func TestARestartIsNoDuplicateAndLosesNoEvent(t *testing.T) {
	for name, c := range map[string]struct {
		clean, reachable bool
		// within is how many seconds the new boot may have to wait.
		within int
	}{
		"clean":               {true, true, 0},
		"clean, without gNMI": {true, false, 0},
		"crash":               {false, true, 0},
		"crash, without gNMI": {false, false, 2},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, "0", "0")
			s.expect([]string{"0"})
			for _, next := range []string{"1", "2", "3"} {
				old := s.running[0]
				if s.kill(old); c.clean {
					s.send(old, bus.Stopping)
				}
				if s.passed, s.atAddress = nil, ""; c.reachable {
					s.atAddress = next
				}
				s.start(next)
				s.send(old, bus.Heartbeat) // It came by a slower server.
				s.run(c.within)
				s.passed = slices.DeleteFunc(s.passed, func(e bus.Event) bool { return e.BootID == old })
				if len(s.passed) < 2 || s.passed[0].Type != bus.Snapshot {
					t.Fatalf("of boot %s, these passed: %+v", next, s.passed)
				}
				s.run(1)
				s.expect([]string{next})
			}
			if s.run(10); s.duplicate {
				t.Error("there was a duplicate")
			}
		})
	}
}

func TestACopyIsIgnoredUntilItEnds(t *testing.T) {
	for _, atAddress := range []string{"own", ""} {
		for _, end := range []func(*scene, string){(*scene).stop, (*scene).kill} {
			s := newScene(t, atAddress, "own")
			s.start("copy")
			s.run(4)
			s.expect([]string{"own"}, "copy")
			end(s, "copy")
			s.run(6)
			s.expect([]string{"own"})
		}
	}
}

func TestACopyThatIsHeardFirstIsNeverLive(t *testing.T) {
	s := newScene(t, "own", "copy")
	if slices.ContainsFunc(s.passed, func(e bus.Event) bool { return e.Type == bus.Heartbeat }) {
		t.Error("its heartbeat passed")
	}
	s.passed = nil
	s.start("own")
	s.run(3)
	s.expect([]string{"own"}, "copy")
}

func TestACopyDoesNotStandInWhileTheAgentRestarts(t *testing.T) {
	s := newScene(t, "own", "own", "copy")
	s.passed, s.atAddress = nil, ""
	s.stop("own")
	s.run(20)
	s.expect([]string{"own"}, "copy")
	s.atAddress = "again"
	s.start("again")
	s.run(3)
	s.expect([]string{"again"}, "copy")
}

func TestTheCopyCountsOnceTheIntentNamesItsAddress(t *testing.T) {
	s := newScene(t, "own", "own", "copy")
	s.atAddress = "copy"
	s.run(2)
	s.passed = nil
	s.run(3)
	s.expect([]string{"copy"}, "own")
}

func TestALostBusDoesNotEndADuplicate(t *testing.T) {
	s := newScene(t, "own", "own", "copy")
	s.passed, s.running = nil, nil
	s.run(30)
	s.running = []string{"own"}
	s.run(3)
	s.expect([]string{"own"}, "copy")
}
