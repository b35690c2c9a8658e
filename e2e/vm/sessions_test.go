//go:build interop && linux

package vm

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// Sessions run at 5 x 1 s, which an emulated processor on a busy machine keeps up with.
const (
	multiplier = 5
	timers     = "local-multiplier: 5, min-interval: 1000000"
	// ownPrefixes makes an agent the egress for its router's addresses.
	ownPrefixes = "egress: {enabled: true, " + timers + "}"
)

// config returns an agent's config, given the members of its BFD instance.
func config(members ...string) string {
	return instances(instance("main", members...))
}

// instance returns a BFD instance, for instances.
func instance(name string, members ...string) string {
	return fmt.Sprintf("{type: bfdv1, name: %s, bfd: {\n%s}}", name, strings.Join(members, ",\n"))
}

// instances returns the config of an agent that has these BFD instances.
func instances(all ...string) string {
	return "routing: {control-plane-protocols: {control-plane-protocol: [" + strings.Join(all, ",\n") + "]}}\n"
}

// entries returns a list of sessions, given the members of each but for its timers.
func entries(sessions ...string) string {
	var b strings.Builder
	for _, members := range sessions {
		fmt.Fprintf(&b, "\n  {%s, %s},", members, timers)
	}
	return "[" + b.String() + "]"
}

// singleHop returns the member of a BFD instance that has these IP sessions.
func singleHop(sessions ...string) string {
	return "ip-sh: {sessions: {session: " + entries(sessions...) + "}}"
}

// RFC 8029's return codes.
const codeEgress, codeSwitched, codeNoLabelEntry = 3, 8, 11

// condition is something that a session may come to be.
type condition func(rig.Session) bool

func isUp(s rig.Session) bool { return s.State == "up" && s.RemoteState == "up" }

func isUpInKernel(s rig.Session) bool { return isUp(s) && s.PacketPath == "kernel" }

func not(c condition) condition { return func(s rig.Session) bool { return !c(s) } }

// isDown takes Init too, which a session is in while only the way back works.
func isDown(reasons ...string) condition {
	return func(s rig.Session) bool {
		return (s.State == "down" || s.State == "init") && slices.Contains(reasons, s.Reason)
	}
}

// isBroken is true of either end of a path that has stopped delivering.
var isBroken = isDown("timeout", "peer-down", "no-answer", "bootstrap-failed")

// isUpBy is true of an ingress that pushes these labels towards a neighbour.
func isUpBy(labels string, l link, nextHop string) condition {
	return func(s rig.Session) bool {
		return isUp(s) && s.Labels == labels && s.Interface == l.String() && s.NextHop == nextHop
	}
}

// enoughPackets is more than a peer sends in one detection time, even with jitter.
const enoughPackets = multiplier*4/3 + 2

// steadily is true once c has been, with no fall, for longer than a broken path
// could go unseen.
func steadily(c condition) condition {
	var first rig.Session
	return func(s rig.Session) bool {
		if !c(s) || !c(first) || s.LastChange != first.LastChange {
			first = s
		}
		return s.Counters.Received >= first.Counters.Received+enoughPackets
	}
}

// watched is an agent's session, with those named NAME@2 and so on for its further
// next hops. The egress ends of LSPs are left out.
type watched struct {
	t     *testing.T
	agent *rig.Client
	name  string
}

func readSessions(t *testing.T, agent *rig.Client) []rig.Session {
	t.Helper()
	var list struct{ Session []rig.Session }
	rig.Check(t, agent.Read("/sessions", &list))
	return list.Session
}

func (w watched) read() []rig.Session {
	w.t.Helper()
	return slices.DeleteFunc(readSessions(w.t, w.agent), func(s rig.Session) bool {
		name, _, _ := strings.Cut(s.Name, "@")
		return name != w.name || s.Kind == "lsp-egress"
	})
}

// await waits until there is just one session for each condition, and returns
// them in that order.
func (w watched) await(conditions ...condition) (matched []rig.Session) {
	w.t.Helper()
	rig.Eventually(w.t, func() error {
		w.t.Helper()
		sessions := w.read()
		matched = nil
		for _, c := range conditions {
			if i := slices.IndexFunc(sessions, c); i >= 0 {
				matched = append(matched, sessions[i])
			}
		}
		if len(matched) != len(conditions) || len(sessions) != len(conditions) {
			return fmt.Errorf("the sessions of %s are still %+v", w.name, sessions)
		}
		return nil
	})
	return matched
}

// holds checks that sessions are the same ones and have not changed state since
// they were read. It watches for longer than a broken path could go unseen.
func (w watched) holds(before ...rig.Session) {
	w.t.Helper()
	holdAll(w.t, w.agent, before)
}

// holdAll is holds for any of an agent's sessions.
func holdAll(t *testing.T, agent *rig.Client, before []rig.Session) {
	t.Helper()
	enough := make(map[uint32]int)
	rig.Eventually(t, func() (waiting error) {
		t.Helper()
		sessions := readSessions(t, agent)
		for _, was := range before {
			i := slices.IndexFunc(sessions, func(s rig.Session) bool { return s.LocalDiscriminator == was.LocalDiscriminator })
			if i < 0 {
				t.Fatalf("the session is gone:\nwas %+v\nare %+v", was, sessions)
			}
			s := sessions[i]
			if !isUp(s) || s.LastChange != was.LastChange || s.DownCount != was.DownCount {
				t.Fatalf("the session was disturbed:\nwas %+v\nis  %+v", was, s)
			}
			if enough[s.LocalDiscriminator] == 0 {
				enough[s.LocalDiscriminator] = s.Counters.Received + enoughPackets
			}
			if s.Counters.Received < enough[s.LocalDiscriminator] {
				waiting = fmt.Errorf("too few packets arrive: %+v", s)
			}
		}
		return waiting
	})
}

// stays waits for a condition, and checks that it lasts for as long as a session
// could take to come up. No counter shows the passing of that time.
func (w watched) stays(c condition) {
	w.t.Helper()
	was, since := w.await(c)[0], time.Now()
	rig.Eventually(w.t, func() error {
		w.t.Helper()
		if now := w.read(); len(now) != 1 || !c(now[0]) || now[0].DownCount != was.DownCount {
			w.t.Fatalf("the session did not stay:\nwas %+v\nis  %+v", was, now)
		}
		if time.Since(since) < 8*time.Second {
			return errors.New("it is too soon to tell")
		}
		return nil
	})
}
