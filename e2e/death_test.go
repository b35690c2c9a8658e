//go:build linux

package e2e

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func (u *user) labLog() string { return filepath.Join(u.home, "lab", "lab.log") }

func (u *user) kill(pid int, s syscall.Signal) {
	u.Helper()
	if pid <= 1 {
		u.Fatalf("the process id is %d", pid)
	}
	u.check(syscall.Kill(pid, s))
}

// checkDeathIsTold checks that every kind of command gives the cause and the log,
// until "lab down".
func (u *user) checkDeathIsTold(cause string) {
	u.Helper()
	for _, c := range []struct {
		args []string
		code int
	}{
		{[]string{"show", "sessions"}, 3},
		{[]string{"watch"}, 3},
		{[]string{"lab", "status"}, 1},
		{[]string{"lab", "cut", "ab"}, 1},
		{[]string{"lab", "exec", "a", "--", "true"}, 1},
	} {
		r := u.try(c.args...)
		u.mentions(r.stderr, cause, u.labLog(), "lab down")
		if r.code != c.code {
			u.Errorf("pathpulse %q: exit status %d, want %d", c.args, r.code, c.code)
		}
	}
	log, err := os.ReadFile(u.labLog())
	u.check(err)
	u.mentions(string(log), "the lab is built")
	u.mentions(u.run("lab", "down"), cause)
	u.checkNoDeathIsTold()
}

func (u *user) checkNoDeathIsTold() {
	u.Helper()
	u.mentions(u.refused("show", "sessions"), "no server to talk to")
	u.mentions(u.refused("lab", "status"), "no lab is running; start one")
	u.checkNothingLeft()
}

func TestADeadLabSaysWhy(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	for signal, cause := range map[syscall.Signal]string{
		syscall.SIGKILL: "its supervisor was killed",
		syscall.SIGTERM: "its supervisor was sent SIGTERM",
		syscall.SIGABRT: "its supervisor crashed: SIGABRT",
	} {
		t.Run("detached and "+signal.String(), func(t *testing.T) {
			u := newUser(t)
			u.run("lab", "up", u.write("line.yaml", line), "--detach")
			u.kill(u.status().PID, signal)
			u.awaitNoProcesses()
			u.checkDeathIsTold(cause)
		})
	}
	t.Run("in the foreground", func(t *testing.T) {
		u := newUser(t)
		up := u.up(u.write("line.yaml", line))
		u.kill(u.status().PID, syscall.SIGKILL)
		up.await("its supervisor was killed")
		u.awaitNoProcesses()
		if <-up.exited; up.cmd.ProcessState.Success() {
			t.Error("lab up succeeded")
		}
		u.checkDeathIsTold("its supervisor was killed")
	})
	t.Run("with its command", func(t *testing.T) {
		u := newUser(t)
		u.up(u.write("line.yaml", line)).signal(os.Kill)
		// The first command to fail must know, though the lab may still be ending.
		const cause = "the command that ran it in the foreground was killed"
		var r result
		u.eventually(func() error {
			if r = u.try("lab", "status"); r.code == 0 {
				return errors.New("the lab still answers")
			}
			return nil
		})
		u.mentions(r.stderr, cause)
		u.awaitNoProcesses()
		u.checkDeathIsTold(cause)
	})
}

func TestALabStoppedOnPurposeLeavesNoTrace(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	file := u.write("line.yaml", line)
	for _, stop := range []func(*job){
		func(up *job) { up.signal(syscall.SIGINT) },
		func(up *job) { up.signal(syscall.SIGTERM) },
		func(*job) { u.run("lab", "down") },
	} {
		up := u.up(file)
		stop(up)
		if <-up.exited; !up.cmd.ProcessState.Success() {
			t.Errorf("lab up ended with %s:\n%s", up.cmd.ProcessState, up)
		}
		u.checkNoDeathIsTold()
	}
}

// Commands that were meant for a lab must not go to the server that was in use before it.
func TestADeadLabKeepsCommandsFromAnotherServer(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	saved := filepath.Join(u.home, "context.json")
	u.check(os.MkdirAll(u.home, 0o700))
	other := "unix:" + filepath.Join(u.dir, "other.sock")
	u.check(os.WriteFile(saved, []byte(`{"insecure": true, "server": "`+other+`"}`), 0o600))
	u.up(u.write("line.yaml", line)).signal(os.Kill)
	u.awaitNoProcesses()
	u.mentions(u.refused("apply", "line.yaml"), "was killed")
	if said := u.refused("show", "sessions", "--server", other, "--insecure"); strings.Contains(said, "was killed") {
		t.Errorf("the lab is blamed for another server: %s", said)
	}
	u.run("lab", "down")
	u.mentions(u.refused("show", "sessions"), other)
	u.check(os.Remove(saved))
}

func TestADeadProcessOfALabIsNamed(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	u.up(u.write("line.yaml", line))
	status := u.status()
	for _, c := range []struct {
		process labProcess
		title   string
	}{{status.Controller, "controller"}, {u.node("b"), `the agent of "b"`}} {
		show := []string{"show", "sessions", "--server", c.process.GNMI}
		u.kill(c.process.PID, syscall.SIGKILL)
		u.eventually(func() error {
			if !strings.Contains(u.run("lab", "status"), "signal: killed") {
				return errors.New("the lab has not seen the process end")
			}
			return nil
		})
		u.mentions(u.refused(show...), c.title+" ended with signal: killed", c.process.Log, "lab start")
		u.run("lab", "start", c.process.Name)
		u.run("lab", "stop", c.process.Name)
		if said := u.refused(show...); strings.Contains(said, "ended with") {
			t.Errorf("after lab stop: %s", said)
		}
	}
}

func TestALabUnderNohupOutlivesItsTerminal(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	nohup, err := exec.LookPath("nohup")
	u.check(err)
	up := u.startWith(func(cmd *exec.Cmd) {
		cmd.Path, cmd.Args = nohup, append([]string{nohup}, cmd.Args...)
	}, "lab", "up", u.write("line.yaml", line))
	up.await("Every session is up.")
	u.kill(up.cmd.Process.Pid, syscall.SIGHUP)
	u.run("lab", "cut", "ab")
	u.eventually(func() error {
		if len(u.incidents()) == 0 {
			return errors.New("no incident is open")
		}
		return nil
	})
}

// The test runs itself again, and that run fails on purpose.
func TestAFailingTestShowsItsLabsLog(t *testing.T) {
	rig.Once(t)
	if os.Getenv(builtVariable) != "" {
		failWithLabs(t)
		return
	}
	t.Parallel()
	again := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.parallel=1")
	again.Env = append(os.Environ(), builtVariable+"="+executable)
	out, _ := again.CombinedOutput() // Its output tells how it ended.
	if again.ProcessState.Success() {
		rig.Lacking(t, "no lab could be started:\n%s", out)
	}
	for _, want := range []string{"op=pause node=a", "op=pause node=b", "op=pause node=c", "wrote:\n", "Press Ctrl-C"} {
		if !strings.Contains(string(out), want) {
			t.Errorf("%q is missing from:\n%s", want, out)
		}
	}
}

// failWithLabs leaves a mark in the logs of a lab that is removed, one that dies, and
// one that still runs.
func failWithLabs(t *testing.T) {
	u := newUser(t)
	file := u.write("line.yaml", line)
	u.run("lab", "up", file, "--detach")
	u.run("lab", "pause", "a")
	u.run("lab", "down")

	up := u.up(file)
	u.run("lab", "pause", "b")
	up.signal(os.Kill)
	u.awaitNoProcesses()

	u.up(file)
	u.run("lab", "pause", "c")
	t.Fatal("this failure is on purpose")
}
