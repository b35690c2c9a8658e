//go:build interop && linux

package vm

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const agentUnit = "pathpulse-agent.service"

func deployFolder(t *testing.T) string {
	t.Helper()
	path, err := filepath.Abs("../../deploy")
	rig.Check(t, err)
	return path
}

// systemd is a router's service manager: Debian's own, as the first process of a container.
type systemd struct {
	*rig.Process
	router router
}

// bootSystemd installs the agent's unit and user as the package does, and starts systemd.
// Of the machine's other units that sees only the journal's, so it starts none of the host's services.
func (r router) bootSystemd() systemd {
	r.t.Helper()
	program := rig.Tool(r.t, "/lib/systemd/systemd", "systemd")
	r.ownFolders("/etc/pathpulse", "/run/systemd", "/run/log", "/var/log")
	r.sh(`mkdir units generators
		cp %s/%s /lib/systemd/system/systemd-journald.service /lib/systemd/system/systemd-journald.socket units
		printf '[Unit]\nDefaultDependencies=no\nWants=systemd-journald.service\n' >units/sysinit.target
		systemd-id128 new >/etc/machine-id
		systemd-sysusers %[1]s/package/sysusers.conf
		ln -sf %[3]s /usr/bin/pathpulse`, quoted(deployFolder(r.t)), agentUnit, rig.Binary(r.t))

	boot := r.Command("sh", "-ec", "mount -t proc proc /proc; exec "+program+" --unit sysinit.target --show-status=no")
	boot.SysProcAttr.Cloneflags = syscall.CLONE_NEWPID | syscall.CLONE_NEWNS | syscall.CLONE_NEWUTS
	boot.Env = []string{"PATH=/usr/bin:/bin", "container=pathpulse-test",
		"SYSTEMD_UNIT_PATH=" + filepath.Join(r.Dir, "units"), "SYSTEMD_GENERATOR_PATH=" + filepath.Join(r.Dir, "generators")}
	s := systemd{r.Start(boot), r}
	s.Await(func() error {
		_, err := s.try("systemctl is-active systemd-journald.service")
		return err
	})
	r.t.Cleanup(func() {
		if r.t.Failed() {
			journal, err := s.try("journalctl --no-pager --lines 60")
			r.t.Logf("the journal of %s (%v):\n%s", r.Name, err, journal)
		}
	})
	return s
}

// try runs a command in the container.
func (s systemd) try(command string) (string, error) {
	return s.router.try("nsenter --target %d --pid --mount %s", s.PID(), command)
}

func (s systemd) run(format string, args ...any) string {
	s.router.t.Helper()
	out, err := s.try(fmt.Sprintf(format, args...))
	if err != nil {
		s.router.t.Fatal(err, out)
	}
	return strings.TrimSpace(out)
}

// property returns what systemd says of the agent's unit.
func (s systemd) property(name string) string {
	s.router.t.Helper()
	return s.run("systemctl show --value --property %s %s", name, agentUnit)
}

// checkSandbox checks that the agent runs as its own user, and that systemd could confine it.
// Where a container does not let it, systemd goes on without.
func (s systemd) checkSandbox() {
	t := s.router.t
	t.Helper()
	process := "/proc/" + s.property("MainPID")
	status := s.run("cat %s/status", process)
	for _, want := range []string{"Uid:\t" + s.run("id -u pathpulse") + "\t", "NoNewPrivs:\t1\n", "Seccomp:\t2\n"} {
		if !strings.Contains(status, want) {
			t.Errorf("the agent's status lacks %q:\n%s", want, status)
		}
	}
	if options := s.run("findmnt --tab-file %s/mountinfo --noheadings --output VFS-OPTIONS /", process); !strings.HasPrefix(options, "ro") {
		t.Errorf("the agent's root is mounted %s", options)
	}
}
