//go:build interop && linux

package vm

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// verdict is what must be true of one incident. Links go by the names of their circuits.
type verdict []func(incident) error

func (v verdict) and(more ...func(incident) error) verdict { return slices.Concat(v, more) }

func (v verdict) check(i incident) error {
	var errs []error
	for _, check := range v {
		if err := check(i); err != nil {
			errs = append(errs, fmt.Errorf("incident %s: %w", i.ID, err))
		}
	}
	return errors.Join(errs...)
}

func has[T comparable](field string, want T, of func(incident) T) func(incident) error {
	return func(i incident) error {
		if got := of(i); got != want {
			return fmt.Errorf("%s is %#v, not %#v", field, got, want)
		}
		return nil
	}
}

func hasAll(field string, want []string, of func(incident) []string) func(incident) error {
	return func(i incident) error {
		if got := of(i); !sameSet(got, want) {
			return fmt.Errorf("%s is %v, not %v", field, got, want)
		}
		return nil
	}
}

func status(want string) func(incident) error {
	return has("status", want, func(i incident) string { return i.Status })
}

func kind(want string) func(incident) error {
	return has("kind", want, func(i incident) string { return i.Kind })
}

func severity(want string) func(incident) error {
	return has("severity", want, func(i incident) string { return i.Severity })
}

func traffic(want string) func(incident) error {
	return has("traffic", want, func(i incident) string { return i.Traffic })
}

func cause(want string) func(incident) error {
	return has("cause", want, func(i incident) string { return i.Cause })
}

func suspects(want ...string) func(incident) error {
	return hasAll("suspects", want, func(i incident) []string { return i.Suspects })
}

func rerouted(lsps ...string) func(incident) error {
	return hasAll("rerouted", lsps, func(i incident) []string { return lspsOf(i.Rerouted) })
}

func unprotected(routers ...string) func(incident) error {
	return hasAll("unprotected", routers, func(i incident) []string { return i.Unprotected })
}

func amongSuspects(want string) func(incident) error {
	return has(want+" among the suspects", true, func(i incident) bool { return slices.Contains(i.Suspects, want) })
}

// bothWays checks that the cause names neither direction between two routers.
func bothWays(a, z string) func(incident) error {
	return func(i incident) error {
		if strings.Contains(i.Cause, "from "+a+" to "+z) || strings.Contains(i.Cause, "from "+z+" to "+a) {
			return fmt.Errorf("it is one way: %s", i.Cause)
		}
		return nil
	}
}

// downFor allows for the 3 s in which a session falls, and the 5 s in which it may come up.
func downFor(lasted time.Duration) func(incident) error {
	return func(i incident) error {
		if got := time.Duration(i.TimeDown) * time.Millisecond; (got - lasted).Abs() > 6*time.Second {
			return fmt.Errorf("time-down is %v, and the fault lasted %v", got, lasted)
		}
		return nil
	}
}

// open is an incident that has not closed since it began, and has just this suspect.
func open(ofKind, suspect string) verdict {
	return verdict{status("open"), neverClosed, kind(ofKind), suspects(suspect)}
}

var neverClosed = has("flaps", 0, func(i incident) int { return i.Flaps })

// closed is an incident that has ended, and still says what broke.
func closed(was incident) verdict {
	return verdict{status("closed"), kind(was.Kind), suspects(was.Suspects...), cause(was.Cause)}
}

// judge compares incidents with a verdict for each. Too many of them fail the scenario at once.
func (m *monitored) judge(incidents []incident, want []verdict) error {
	m.t.Helper()
	if len(incidents) > len(want) {
		m.t.Fatalf("%s there are %d incidents, not %d", time.Now().Format(clock), len(incidents), len(want))
	}
	if len(incidents) < len(want) {
		return fmt.Errorf("there are %d incidents, not %d", len(incidents), len(want))
	}
	var errs []error
	for i, v := range want {
		errs = append(errs, v.check(incidents[i]))
	}
	return errors.Join(errs...)
}

// incidents returns the latest version of each incident since the scenario began, oldest first.
func (m *monitored) incidents() []incident { return m.latest(m.events.read(m.t)) }

func (m *monitored) latest(events []event) (incidents []incident) {
	for _, e := range events {
		if e.ID == "" {
			continue
		}
		e.Suspects = m.asCircuits(e.Suspects)
		if i := slices.IndexFunc(incidents, func(old incident) bool { return old.ID == e.ID }); i >= 0 {
			incidents[i] = e.incident
		} else {
			incidents = append(incidents, e.incident)
		}
	}
	return incidents
}

// expect waits until the scenario's incidents are just these, and returns them.
func (m *monitored) expect(want ...verdict) (incidents []incident) {
	m.t.Helper()
	m.await(func() error {
		m.t.Helper()
		incidents = m.incidents()
		return m.judge(incidents, want)
	})
	return incidents
}

// expectSeen checks that the scenario's incidents have been just these at some time.
func (m *monitored) expectSeen(want ...verdict) {
	m.t.Helper()
	events := m.events.read(m.t)
	for i := range events {
		if m.judge(m.latest(events[:i+1]), want) == nil {
			return
		}
	}
	m.t.Fatalf("the incidents were never as expected; now %v", m.judge(m.latest(events), want))
}

// expectWhile is expect, and then checks every change of the incidents while something is done.
func (m *monitored) expectWhile(do func(), want ...verdict) []incident {
	m.t.Helper()
	m.expect(want...)
	before := len(m.events.read(m.t))
	do()
	events := m.events.read(m.t)
	for i := before; i <= len(events); i++ {
		if err := m.judge(m.latest(events[:i]), want); err != nil {
			m.t.Fatalf("%s the verdict did not last: %v", events[i-1].Time.Format(clock), err)
		}
	}
	return m.latest(events)
}

// expectFor is expectWhile with nothing done. No counter shows the passing of that time.
func (m *monitored) expectFor(d time.Duration, want ...verdict) []incident {
	m.t.Helper()
	return m.expectWhile(func() { time.Sleep(d) }, want...)
}

// expectCalm waits until the network has recovered, and checks that its incidents then stay these.
func (m *monitored) expectCalm(want ...verdict) {
	m.t.Helper()
	m.awaitCalm()
	m.expectFor(afterglow, want...)
}
