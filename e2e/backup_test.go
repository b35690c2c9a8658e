//go:build linux

package e2e

import (
	"bytes"
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/testkit/storedtest"
)

func (k *keeper) output(args ...string) string {
	k.t.Helper()
	out, err := k.cli(args...)
	rig.Check(k.t, err)
	return out
}

func TestARunningControllerIsBackedUpAndRestored(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	n := rig.NewNode(t, "noc")
	run := func(args ...string) (string, error) { return n.Run(n.Command(executable, args...)) }
	old := newKeeper(t, n, "controller", strings.Repeat("long ", 25)+"state").start() // Too long for the name of a socket.
	for range 8 {
		rig.Check(t, old.commit())
	}
	history := old.output("history", "-o", "json")
	out, err := run("backup", "noc.backup", "--state-dir", old.dir)
	if err != nil || !strings.HasPrefix(out, "Wrote noc.backup: 9 messages of intent") {
		t.Fatalf("backup: %s%v", out, err)
	}
	if _, err := run("restore", "noc.backup", "--state-dir", old.dir); err == nil || !strings.Contains(err.Error(), "is not empty") {
		t.Errorf("a restore over the running controller: %v", err)
	}
	old.process.Kill()

	_, err = run("restore", "noc.backup", "--state-dir", "restored")
	rig.Check(t, err)
	restored := newKeeper(t, n, "controller", "restored").start()
	restored.acknowledged = old.acknowledged
	restored.checkStored()
	if restored.output("history", "-o", "json") != history {
		t.Error("the history of commits differs")
	}
	rig.Check(t, restored.commit())
}

// The servers run without TLS, so that the fixtures' certificates may expire.
func TestServersStartFromWhatTheFirstReleaseStored(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	n := rig.NewNode(t, "pe1")
	controller := newKeeper(t, n, "controller", storedtest.Unpack(t, storedtest.ControllerState)).start()
	agent := newKeeper(t, n, "agent", storedtest.Unpack(t, storedtest.AgentState)).start()
	for want, got := range map[string]string{
		"rollback to revision 2": controller.output("history"),
		"interval: 300ms":        controller.output("export"), // The commit that awaited confirmation is undone.
		`"spare"`:                controller.output("show", "incidents", "--all", "-o", "json"),
		"standby":                agent.output("show", "sessions"),
		"name: local":            agent.output("export"),
	} {
		if !strings.Contains(got, want) {
			t.Errorf("%q is missing from:\n%.2000s", want, got)
		}
	}
}

func TestAServerRefusesANewerOrDamagedStateDirectoryAndLeavesItUntouched(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	n := rig.NewNode(t, "pe1")
	for _, c := range []struct{ kind, file, old, with string }{
		{"controller", "state.format", "1", "3"},
		{"controller", "nats/store/jetstream/$G/streams/PATHPULSE_INTENT/msgs/1.blk", "standby", "standbi"},
		{"controller", "nats/store/jetstream/$G/streams/KV_PATHPULSE_CONTROLLER/msgs/1.blk", "pe2", "pe3"},
		{"controller", "nats/events/jetstream/$G/streams/PATHPULSE_EVENTS/msgs/1.blk", "pe2", "pe3"},
		{"agent", "state.format", "1", "3"},
		{"agent", "config.journal", "standby", "standbi"},
	} {
		dir := storedtest.Unpack(t, map[string]string{"controller": storedtest.ControllerState, "agent": storedtest.AgentState}[c.kind])
		storedtest.Edit(t, filepath.Join(dir, c.file), func(data []byte) []byte { return bytes.Replace(data, []byte(c.old), []byte(c.with), 1) })
		before := storedtest.Contents(t, dir)
		_, err := n.Run(n.Command(executable, newKeeper(t, n, c.kind, dir).args...))
		if exit, ok := errors.AsType[*rig.ExitError](err); !ok || exit.Code != 1 || !strings.Contains(exit.Stderr, filepath.Join(dir, c.file)) {
			t.Errorf("%s: %v", c.file, err)
		}
		if diff := cmp.Diff(before, storedtest.Contents(t, dir)); diff != "" {
			t.Errorf("%s: the files have changed:\n%s", c.file, diff)
		}
	}
}
