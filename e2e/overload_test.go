//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestAStarvedAgentIsNamedAndNoLinkUntilOneIsCut(t *testing.T) {
	const lsps = 200
	// Beside other labs b stalls too. At the slow rate that it then asks for, a keeps up.
	u := newLoneUser(t)
	intent := `network:
  nodes: [{name: a}, {name: b}]
  links: [{name: ab, a: {node: a}, z: {node: b}}]
  profiles: [{name: default, interval: 20ms}]
  lsps:
`
	for i := range lsps {
		intent += fmt.Sprintf("    - {name: lsp%d, from: a, to: b}\n", i)
	}
	u.up("--packet-path=sockets", u.write("many.yaml", intent))

	type end struct {
		Node, State string
		Timers      struct {
			SlowedTo int `json:"slowed-to"`
		}
	}
	u.eventually(func() error {
		ends := decode[[]end](u, "show", "sessions")
		if slices.ContainsFunc(ends, func(e end) bool { return e.Timers.SlowedTo > 0 }) {
			return fmt.Errorf("want all ends at their full rate: %+v", ends)
		}
		return nil
	})

	u.starve(u.node("a").PID)
	u.eventually(func() error {
		if open := u.incidents(); !slices.ContainsFunc(open, func(in incident) bool {
			return in.Kind == "monitor" && slices.Equal(in.Suspects, []string{"a"}) && strings.Contains(in.Summary, "cannot keep up")
		}) {
			return fmt.Errorf("the open incidents are %+v", open)
		}
		ends := decode[[]end](u, "show", "sessions")
		if len(ends) != 2*(lsps+1) || slices.ContainsFunc(ends, func(e end) bool { return e.State != "up" }) ||
			!slices.ContainsFunc(ends, func(e end) bool { return e.Node == "a" && e.Timers.SlowedTo > 0 }) {
			return fmt.Errorf("want all ends up, the link's too, and some slowed at a: %+v", ends)
		}
		return nil
	})
	// A busy machine may starve b too.
	if all := u.incidents("--all"); slices.ContainsFunc(all, func(in incident) bool { return in.Kind != "monitor" }) {
		t.Fatalf("more than the agent was blamed: %+v", all)
	}

	u.run("lab", "cut", "ab")
	u.eventually(func() error {
		if open := u.incidents(); !slices.ContainsFunc(open, func(in incident) bool {
			return in.Kind == "link" && slices.Contains(in.Suspects, "ab") && len(in.LSPs) == lsps
		}) {
			return fmt.Errorf("the open incidents are %+v", open)
		}
		return nil
	})
}

// starve leaves a process 5 ms in every 100, until the test ends.
func (u *user) starve(pid int) {
	for root, limit := range map[string][2]string{
		"/sys/fs/cgroup/cpu": {"cpu.cfs_quota_us", "5000"},
		"/sys/fs/cgroup":     {"cpu.max", "5000 100000"},
	} {
		if u.confine(pid, root, limit[0], limit[1]) {
			return
		}
	}
	u.Log("no cgroup can be made, so the agent is stopped and continued instead")
	done, ended := make(chan struct{}), make(chan struct{})
	u.Cleanup(func() {
		close(done)
		<-ended
	})
	go func() {
		defer close(ended)
		for {
			_ = syscall.Kill(pid, syscall.SIGSTOP) // If it has ended, the test fails for that.
			time.Sleep(95 * time.Millisecond)
			_ = syscall.Kill(pid, syscall.SIGCONT)
			select {
			case <-done:
				return
			case <-time.After(5 * time.Millisecond):
			}
		}
	}()
}

// confine moves a process into a new cgroup with a limit, and reports whether it could.
func (u *user) confine(pid int, root, file, limit string) bool {
	if _, err := os.Stat(filepath.Join(root, "cgroup.procs")); err != nil {
		return false
	}
	dir, err := os.MkdirTemp(root, "pathpulse-e2e-")
	if err != nil {
		return false
	}
	u.Cleanup(func() { u.check(os.Remove(dir)) })
	set := func(dir, file, value string) error { return os.WriteFile(filepath.Join(dir, file), []byte(value), 0) }
	if set(dir, file, limit) != nil || set(dir, "cgroup.procs", strconv.Itoa(pid)) != nil {
		return false
	}
	u.Cleanup(func() { _ = set(root, "cgroup.procs", strconv.Itoa(pid)) }) // It may have ended.
	return true
}
