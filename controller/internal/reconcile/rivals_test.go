package reconcile

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// marked is a device with an agent.
type marked struct {
	*device
	marks map[southbound.MarkRole]southbound.Mark
}

// line is one controller's connection to it.
type line struct {
	*marked
	name string
}

func (l line) Identify(context.Context) (string, error) { return l.bootID, nil }

func (l line) ReadMark(_ context.Context, role southbound.MarkRole) (southbound.Mark, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.marks[role], nil
}

func (l line) WriteMark(_ context.Context, role southbound.MarkRole, m southbound.Mark) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if last := l.marks[role]; m.Count < last.Count || m.Count == last.Count && m.Writer < last.Writer {
		return errors.New("deposed")
	}
	m.Name = l.name
	l.marks[role] = m
	return nil
}

// field has the agents pe1 and pe2 and the foreign router "vendor", for several controllers.
type field struct {
	t       *testing.T
	mu      sync.Mutex
	agents  map[string]*marked
	vendor  *device
	running []*contender
	// listener is the controller that the agents report to, if any.
	listener *contender
}

type contender struct {
	*Reconciler
	config *yangtree.Node
}

func (*contender) Put(context.Context, string, Target) error { return nil }
func (*contender) Delete(context.Context, string) error      { return nil }

var everyRouter = []string{"pe1", "pe2", "vendor"}

func inField(t *testing.T, test func(*field)) {
	schema.Router() // It is loaded in real time.
	synctest.Test(t, func(t *testing.T) {
		f := &field{t: t, agents: map[string]*marked{}}
		f.vendor = &device{mu: &f.mu, bootID: "vendor"}
		for _, name := range everyRouter[:2] {
			f.agents[name] = &marked{&device{mu: &f.mu, bootID: name}, map[southbound.MarkRole]southbound.Mark{}}
		}
		test(f)
		for _, c := range f.running {
			c.Close()
		}
	})
}

// start runs a controller with a config that is its own.
func (f *field) start(name string, nodes ...string) *contender {
	c := &contender{config: new(yangtree.Node)}
	c.Reconciler = New(Config{
		Dial: func(t Target) (Router, error) {
			if t.Foreign() {
				return f.vendor, nil
			}
			return line{f.agents[t.Node], name}, nil
		},
		Ledger: c, Report: func(string, syncstate.Status) {}, Log: slog.New(slog.DiscardHandler),
	})
	for _, node := range nodes {
		if node == "vendor" {
			c.Want(foreignAt(node, "p"), c.config, 1)
		} else {
			c.Want(Target{Node: node, Agent: node}, c.config, 1)
		}
	}
	f.running = append(f.running, c)
	return c
}

// pass has heartbeats and polls come each second.
func (f *field) pass(d time.Duration) {
	for range d / time.Second {
		for name := range f.agents {
			if f.listener != nil {
				f.listener.Heard(name, name, 0)
			}
		}
		for _, c := range f.running {
			c.Heard("vendor", "", uint64(f.pushes("vendor")))
		}
		time.Sleep(time.Second)
		synctest.Wait()
	}
}

func (f *field) device(node string) *device {
	if node == "vendor" {
		return f.vendor
	}
	return f.agents[node].device
}

func (f *field) pushes(nodes ...string) (n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, node := range nodes {
		n += f.device(node).pushes
	}
	return n
}

func (f *field) configuredBy(when string, c *contender, nodes ...string) {
	f.t.Helper()
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, node := range nodes {
		if f.device(node).config != c.config {
			f.t.Errorf("%s, %s has another config", when, node)
		}
	}
}

func TestACopyEditsNothingUntilTheLiveControllerIsGone(t *testing.T) {
	for name, heard := range map[string]bool{"agents that report": true, "agents without NATS": false} {
		t.Run(name, func(t *testing.T) {
			inField(t, func(f *field) {
				live := f.start("live", everyRouter...)
				if heard {
					f.listener = live
				}
				f.pass(time.Second)
				f.configuredBy("at first", live, everyRouter...)

				restored := f.start("copy", everyRouter...)
				f.pass(2 * lookEvery)
				for range 100 {
					ours, theirs := live.Rivalry(), restored.Rivalry()
					if !slices.Equal(ours.Challengers, []string{"copy"}) || !slices.Equal(theirs.Owners, []string{"live"}) || len(ours.Owners)+len(theirs.Challengers) > 0 {
						f.t.Fatalf("the live one knows %+v, and the copy %+v", ours, theirs)
					}
					f.pass(7 * time.Second)
				}
				if got := f.pushes(everyRouter...); got != len(everyRouter) {
					f.t.Errorf("there were %d pushes", got)
				}

				live.Close()
				f.pass(ownerGoneAfter + 3*lookEvery)
				f.configuredBy("with the live one gone", restored, everyRouter...)
				if left := restored.Rivalry(); len(left.Owners)+len(left.Disputed) > 0 {
					f.t.Errorf("the copy still knows %+v", left)
				}
			})
		})
	}
}

func TestACopyWaitsOutARestartOfTheLiveController(t *testing.T) {
	inField(t, func(f *field) {
		first := f.start("live", everyRouter...)
		f.listener = first
		f.pass(time.Second)
		restored := f.start("copy", everyRouter...)
		f.pass(time.Minute)
		first.Close()
		f.pass(30 * time.Second)
		f.configuredBy("meanwhile", first, everyRouter...)
		f.listener = f.start("live", everyRouter...)
		f.pass(time.Minute)
		f.configuredBy("afterwards", f.listener, everyRouter...)
		restored.Close()
		if f.pass(challengerGoneAfter + lookEvery); f.pushes(everyRouter...) != 2*len(everyRouter) || len(f.listener.Rivalry().Challengers) > 0 {
			f.t.Errorf("%d pushes, and %+v", f.pushes(everyRouter...), f.listener.Rivalry())
		}
	})
}

func TestASuccessorTakesOverUnaidedAndSeesNoRival(t *testing.T) {
	for heard, within := range map[bool]time.Duration{true: time.Second, false: ChallengePatience + time.Second} {
		inField(t, func(f *field) {
			old := f.start("old", everyRouter...)
			f.pass(time.Second)
			old.Close()
			next := f.start("next", everyRouter...)
			if heard {
				f.listener = next
			}
			for range within / time.Second {
				f.pass(time.Second)
				if r := next.Rivalry(); len(r.Owners)+len(r.Challengers) > 0 {
					f.t.Errorf("it sees %+v", r)
				}
			}
			f.configuredBy("after the wait", next, everyRouter...)
		})
	}
}

func TestTheRoutersGoWithTheAgentsReports(t *testing.T) {
	inField(t, func(f *field) {
		old := f.start("old", everyRouter...)
		f.listener = old
		f.pass(time.Second)
		next := f.start("next", everyRouter...)
		f.pass(time.Minute)
		f.listener = next
		f.pass(time.Minute)
		before := f.pushes(everyRouter...)
		f.pass(10 * time.Minute)
		f.configuredBy("after the move", next, everyRouter...)
		if !slices.Equal(old.Rivalry().Owners, []string{"next"}) || len(next.Rivalry().Owners) > 0 || f.pushes(everyRouter...) != before {
			f.t.Errorf("%d more pushes; the old one knows %+v, and the next %+v", f.pushes(everyRouter...)-before, old.Rivalry(), next.Rivalry())
		}
	})
}

func TestACopyLeavesAloneWhatTheLiveControllerHasDropped(t *testing.T) {
	inField(t, func(f *field) {
		f.listener = f.start("live", everyRouter...)
		f.pass(time.Second)
		f.listener.Release("pe2")
		f.listener.Release("vendor")
		f.pass(time.Second)
		before := f.pushes(everyRouter...)
		restored := f.start("copy", everyRouter...)
		f.pass(time.Minute)
		restored.Release("pe1")
		f.pass(time.Minute)
		if got := f.pushes(everyRouter...); got != before {
			f.t.Errorf("the copy made %d pushes", got-before)
		}
	})
}

func TestWithOnlyForeignRoutersTheNewcomerGivesWay(t *testing.T) {
	inField(t, func(f *field) {
		live := f.start("live", "vendor")
		f.pass(time.Minute)
		restored := f.start("copy", "vendor")
		f.pass(time.Hour + 30*time.Second)
		f.configuredBy("after an hour", live, "vendor")
		if f.pushes("vendor") > 16 || len(restored.Rivalry().Reverted) != 1 || len(live.Rivalry().Reverted) != 0 {
			f.t.Errorf("%d pushes; the live one knows %+v, and the copy %+v", f.pushes("vendor"), live.Rivalry(), restored.Rivalry())
		}
		live.Close()
		f.pass(time.Hour)
		f.configuredBy("with the live one gone", restored, "vendor")
		if left := restored.Rivalry(); len(left.Reverted) > 0 {
			f.t.Errorf("the copy still knows %+v", left)
		}
	})
}

func TestTheControllerThatAgentsReportToCorrectsEveryDrift(t *testing.T) {
	inField(t, func(f *field) {
		f.listener = f.start("live", everyRouter...)
		for range 3 * maxReverts {
			f.pass(recheck + time.Second)
			f.configuredBy("after a drift", f.listener, everyRouter...)
			f.mu.Lock()
			f.vendor.config, f.agents["pe1"].config = nil, nil
			f.mu.Unlock()
		}
	})
}
