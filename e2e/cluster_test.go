//go:build linux

package e2e

import (
	"os"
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
	u.run("lab", "pause", "nats1")
	u.run("lab", "isolate", "controller1")
	u.run("lab", "stop", "controller2")
	u.mentions(u.refused("lab", "pause", "controller2"), "not running")
	u.mentions(u.run("lab", "status"), ", paused", ", isolated", "stopped", "nats3", "controller3")
	u.mentions(u.run("show", "lsps"), "ac") // The saved context leads to the one that is left.
}
