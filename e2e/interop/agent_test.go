//go:build interop && linux

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// agent is an agent under test. Each config that it is given passes yanglint first.
type agent struct {
	*rig.Agent
	t *testing.T
}

func startAgent(t *testing.T, r router, c config) agent {
	t.Helper()
	return startAgentWith(t, r, c.String())
}

func startAgentWith(t *testing.T, r router, text string) agent {
	t.Helper()
	lintConfig(t, text)
	return agent{r.StartAgent(text), t}
}

func (a agent) apply(c config) {
	a.t.Helper()
	a.applyText(c.String())
}

func (a agent) applyText(text string) {
	a.t.Helper()
	lintConfig(a.t, text)
	rig.Check(a.t, a.Apply(text))
}

// condition is something that a session may come to be.
type condition func(rig.Session) bool

func isUp(s rig.Session) bool { return s.State == "up" && s.RemoteState == "up" }

func isDown(reasons ...string) condition {
	return func(s rig.Session) bool { return s.State == "down" && slices.Contains(reasons, s.Reason) }
}

// hasTimers is true of a session that has negotiated these milliseconds.
func hasTimers(tx, detection int) condition {
	return func(s rig.Session) bool { return s.Timers.Tx == tx*1000 && s.Timers.Detection == detection*1000 }
}

// await waits until there are just n sessions, and all meet the condition.
func (a agent) await(n int, c condition) (sessions []rig.Session) {
	a.t.Helper()
	a.Await(func() error {
		if sessions = a.Sessions(); len(sessions) != n {
			return fmt.Errorf("there are %d sessions, not %d: %+v", len(sessions), n, sessions[:min(len(sessions), 10)])
		}
		for _, s := range sessions {
			if !c(s) {
				return fmt.Errorf("the session is still %+v", s)
			}
		}
		return nil
	})
	return sessions
}

// holds watches sessions for as many packets as would make up a detection time,
// and checks that they are the same ones and have not changed state since they
// were read.
func (a agent) holds(before []rig.Session) {
	a.t.Helper()
	a.holdsFor(multiplier+1, before)
}

// holdsFor is holds for a count of packets.
func (a agent) holdsFor(count int, before []rig.Session) {
	a.t.Helper()
	enough := make(map[uint32]int)
	a.Await(func() (waiting error) {
		a.t.Helper()
		sessions := a.Sessions()
		for _, was := range before {
			i := slices.IndexFunc(sessions, func(s rig.Session) bool { return s.LocalDiscriminator == was.LocalDiscriminator })
			if i < 0 {
				a.t.Fatalf("the session is gone: %+v", was)
			}
			s := sessions[i]
			if s.State != "up" || s.LastChange != was.LastChange || s.DownCount != was.DownCount {
				a.t.Fatalf("the session was disturbed:\nwas %+v\nis  %+v", was, s)
			}
			packets := s.Counters.Received
			if s.Kind == "multipoint-head" {
				packets = s.Counters.Sent
			}
			if enough[s.LocalDiscriminator] == 0 {
				enough[s.LocalDiscriminator] = packets + count
			}
			if packets < enough[s.LocalDiscriminator] {
				waiting = fmt.Errorf("too few packets arrive: %+v", s)
			}
		}
		return waiting
	})
}

// counts checks that act makes the agent drop a packet for the reason given.
func (a agent) counts(reason string, act func()) {
	a.t.Helper()
	before := a.ShowAgent().Dropped(reason)
	act()
	a.awaitDrops(reason, before+1)
}

func (a agent) awaitDrops(reason string, atLeast int) {
	a.t.Helper()
	a.Await(func() error {
		if state := a.ShowAgent(); state.Dropped(reason) < atLeast {
			return fmt.Errorf("fewer than %d packets were dropped as %s: %v", atLeast, reason, state.Drops)
		}
		return nil
	})
}

func (a agent) stop() {
	a.t.Helper()
	equal(a.t, "the agent's exit code", a.Stop(), 0)
}

// handover is the file that tells the agent's next run of the sessions in the kernel.
func (a agent) handover() string { return filepath.Join(a.StateDir, "handover.jsonl") }

// reboot kills the agent, and starts it with no session to adopt on either packet path.
func (a agent) reboot() {
	a.t.Helper()
	a.Kill()
	rig.Check(a.t, os.RemoveAll(a.handover()))
	a.Restart()
}
