//go:build linux

package e2e

import (
	"errors"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func TestARevocationHoldsThoughTheDiskIsFull(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	const dir, addr = "disk/controller", "127.0.0.1:9340"
	n := rig.NewNode(t, "noc")
	disk := newSmallDisk(t, n)
	onDir := func(line string) (string, error) {
		cmd := n.Command(executable, append(strings.Fields(line), "--state-dir", dir)...)
		cmd.Stdin = strings.NewReader("correct horse")
		return n.Run(cmd)
	}
	succeed := func(line string) string {
		t.Helper()
		out, err := onDir(line)
		rig.Check(t, err)
		return out
	}
	showAs := func(tlsDir string) error {
		_, err := n.Run(n.Command(executable, "show", "nodes", "--server", addr, "--tls-dir", tlsDir))
		return err
	}
	controller := n.Start(n.Command(executable, "controller", "--state-dir", dir, "--listen", addr, "--web", "off"))
	controller.Await(func() error { return showAs(dir + "/admin") })
	succeed("enrol admin leaver --out leaver")
	succeed("user add admin login --password-stdin")
	rig.Check(t, showAs("leaver"))

	disk.fill()
	succeed("revoke admin leaver")
	succeed("user remove login")
	if err := showAs("leaver"); err == nil || !strings.Contains(err.Error(), "refused our certificate") {
		t.Errorf("the revoked admin gets %v", err)
	}

	disk.free()
	controller.Await(func() error {
		if users := succeed("user list"); users != "" {
			return errors.New("the removal is not saved: " + users)
		}
		return nil
	})
	controller.Kill()
	disk.fill()
	if _, err := onDir("revoke admin admin"); err == nil || !strings.Contains(err.Error(), "nothing was revoked") {
		t.Errorf("without a controller: %v", err)
	}
	disk.free()
	if out := succeed("revoke admin leaver"); !strings.Contains(out, "revoked already") {
		t.Errorf("the revocation was not saved: %s", out)
	}
}
