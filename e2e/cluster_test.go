//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func TestRootlessCluster(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	if os.Geteuid() == 0 {
		u.becomeNobody()
	}
	u.mentions(u.refused("lab", "up", "--ha", u.write("taken.yaml", "network:\n  nodes: [{name: nats2}]\n")), "nats2", "member of the cluster", "(taken.yaml:2)")

	// NATS must know this router by its name, both in a certificate and in a subject.
	const awkward = `'é, "b"+$x.*\'`
	u.up(u.write("line.yaml", strings.ReplaceAll(line, ": b}", ": "+awkward+"}")), "--ha", "--packet-path", "auto")
	u.run("lab", "stop", "controller2")
	stopped := filepath.Join(u.home, "lab", "controller2", "state")
	u.mentions(u.run("lab", "exec", "controller2", "--", executable, "revoke", "admin", "nobody", "--state-dir", stopped), "The cluster has stored that")
	u.run("lab", "pause", "nats1")
	u.run("lab", "isolate", "controller1")
	u.mentions(u.refused("lab", "pause", "controller2"), "not running")
	u.mentions(u.run("lab", "status"), ", paused", ", isolated", "stopped", "nats3", "controller3")
	u.mentions(u.run("show", "lsps"), "ac") // The saved context leads to the one that is left.
}
