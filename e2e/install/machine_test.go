//go:build interop && linux

package install

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// machine is a node on which anything may be installed. What it writes to /etc,
// /usr and /var stays in memory and ends with the test. Its /run starts empty,
// so nothing in it can reach the real machine's systemd.
type machine struct {
	*rig.Node
	t *testing.T
}

func newMachine(t *testing.T, name string) machine {
	t.Helper()
	m := machine{rig.NewNode(t, name), t}
	if err := m.Do(privateFiles); err != nil {
		rig.Lacking(t, "the test needs mount namespaces and overlayfs: %v", err)
	}
	return m
}

// privateFiles changes only the calling thread, and what that starts.
func privateFiles() error {
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		return err
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	if err := unix.Mount("tmpfs", "/run", "tmpfs", 0, "mode=755"); err != nil {
		return err
	}
	for _, dir := range []string{"/etc", "/usr", "/var"} {
		upper, work := "/run/upper"+dir, "/run/work"+dir
		if err := errors.Join(os.MkdirAll(upper, 0o755), os.MkdirAll(work, 0o755)); err != nil {
			return err
		}
		if err := unix.Mount("overlay", dir, "overlay", 0, fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s", dir, upper, work)); err != nil {
			return fmt.Errorf("%s: %w", dir, err)
		}
	}
	return nil
}

// command leaves the search of PATH to env, which sees the machine's files.
func (m machine) command(args ...string) *exec.Cmd { return m.Command("env", args...) }

func (m machine) run(args ...string) string {
	m.t.Helper()
	out, err := m.Run(m.command(args...))
	rig.Check(m.t, err)
	return out
}

func (m machine) write(path, text string, mode fs.FileMode) {
	m.t.Helper()
	rig.Check(m.t, m.Do(func() error {
		return errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), mode))
	}))
}

func (m machine) has(path string) bool {
	return m.Do(func() error {
		_, err := os.Lstat(path)
		return err
	}) == nil
}

// dialer opens connections from inside a node.
type dialer struct{ node *rig.Node }

func (d dialer) Dial(network, addr string) (c net.Conn, err error) {
	err = d.node.Do(func() error {
		c, err = net.DialTimeout(network, addr, rig.Patience)
		return err
	})
	return c, err
}

func (d dialer) DialContext(_ context.Context, network, addr string) (net.Conn, error) {
	return d.Dial(network, addr)
}

// runLab is a new user's first minute, away from any checkout.
func runLab(t *testing.T, n *rig.Node, binary string) {
	t.Helper()
	pathpulse := func(args ...string) string {
		t.Helper()
		out, err := n.Run(n.Command("env", append([]string{binary}, args...)...))
		rig.Check(t, err)
		return out
	}
	defer pathpulse("lab", "down")
	pathpulse("lab", "up", "--detach")
	rig.Eventually(t, func() error {
		var sessions []rig.Session
		rig.Check(t, json.Unmarshal([]byte(pathpulse("show", "sessions", "-o", "json")), &sessions))
		return allUp(sessions)
	})
}

func allUp(sessions []rig.Session) error {
	if len(sessions) == 0 {
		return errors.New("there are no sessions")
	}
	for _, s := range sessions {
		if s.State != "up" {
			return fmt.Errorf("session %s of %s is %s: %s %s", s.Name, s.Node, s.State, s.Reason, s.Detail)
		}
	}
	return nil
}
