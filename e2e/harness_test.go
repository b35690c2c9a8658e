//go:build linux

package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const (
	// patience is how long anything may take before it counts as never.
	patience  = 90 * time.Second
	pollEvery = 200 * time.Millisecond
	nobody    = 65534
)

// user is someone at a shell, with a working directory and a pathpulse home of
// their own. When the test ends, they must have left nothing behind.
type user struct {
	*testing.T
	dir, home  string
	credential *syscall.Credential
	labLogs    *rig.LabLogs
}

func newUser(t *testing.T) *user {
	t.Parallel()
	return newLoneUser(t)
}

// newLoneUser is for a test whose load would disturb the timers of others.
func newLoneUser(t *testing.T) *user {
	dir, err := os.MkdirTemp("", "pathpulse-e2e-") // Those of t.TempDir are closed to other users.
	if err != nil {
		t.Fatal(err)
	}
	// The home is too long for the name of a Unix socket.
	u := &user{T: t, dir: dir, home: filepath.Join(dir, strings.Repeat("long ", 25)+"home")}
	t.Cleanup(func() { os.RemoveAll(dir) })
	u.labLogs = rig.KeepLabLogs(t, u.home)
	t.Cleanup(func() {
		u.run("lab", "down")
		u.checkNothingLeft()
	})
	return u
}

func (u *user) check(err error) {
	u.Helper()
	if err != nil {
		u.Fatal(err)
	}
}

func (u *user) becomeNobody() {
	u.check(os.Chown(u.dir, nobody, nobody))
	u.credential = &syscall.Credential{Uid: nobody, Gid: nobody}
}

// write makes a file in the working directory, and returns its name there.
func (u *user) write(name, text string) string {
	u.check(os.WriteFile(filepath.Join(u.dir, name), []byte(text), 0o644))
	return name
}

func (u *user) command(ctx context.Context, args ...string) *exec.Cmd {
	u.labLogs.Notice()
	cmd := exec.CommandContext(ctx, executable, args...)
	cmd.Dir = u.dir
	cmd.Env = append(os.Environ(), "PATHPULSE_HOME="+u.home, "TMPDIR="+u.dir)
	rig.ChoosePacketPath(cmd)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: u.credential}
	cmd.WaitDelay = 10 * time.Second
	return cmd
}

// startTied starts a command that is killed if the tests are. The channel is
// closed when the command has ended.
func startTied(cmd *exec.Cmd) (exited <-chan struct{}, err error) {
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	started, ended := make(chan error), make(chan struct{})
	go func() {
		defer close(ended)
		// Linux sends the signal when the thread that forked ends, and Go ends a thread
		// with any goroutine that is locked to it, such as that of a rig.Node. So no
		// other goroutine may have this thread while the command runs.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			_ = cmd.Wait() // ProcessState tells.
		}
	}()
	return ended, <-started
}

type result struct {
	stdout, stderr string
	code           int
}

func (u *user) try(args ...string) result {
	u.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := u.command(ctx, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	exited, err := startTied(cmd)
	u.check(err)
	<-exited
	if err := ctx.Err(); err != nil {
		u.Fatalf("pathpulse %q: %v\n%s%s", args, err, &stdout, &stderr)
	}
	u.skipIfForbidden(stderr.String())
	return result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

func (u *user) skipIfForbidden(output string) {
	u.Helper()
	if !strings.Contains(output, "does not let you make namespaces") {
		return
	}
	if os.Getenv("CI") != "" {
		u.Fatal(output)
	}
	u.Skip(output)
}

// run runs a command that must succeed, and returns its output.
func (u *user) run(args ...string) string {
	u.Helper()
	r := u.try(args...)
	if r.code != 0 {
		u.Fatalf("pathpulse %q: exit status %d\n%s%s", args, r.code, r.stdout, r.stderr)
	}
	return r.stdout
}

// refused runs a command that must fail, and returns what it said.
func (u *user) refused(args ...string) string {
	u.Helper()
	r := u.try(args...)
	if r.code == 0 {
		u.Fatalf("pathpulse %q succeeded:\n%s", args, r.stdout)
	}
	return r.stderr
}

func (u *user) mentions(text string, wanted ...string) {
	u.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			u.Errorf("%q is missing from:\n%s", want, text)
		}
	}
}

func decode[T any](u *user, args ...string) (v T) {
	u.Helper()
	u.check(json.Unmarshal([]byte(u.run(append(args, "-o", "json")...)), &v))
	return v
}

// eventually waits until amiss has no more to complain of.
func (u *user) eventually(amiss func() error) {
	u.Helper()
	deadline := time.Now().Add(patience)
	for err := amiss(); err != nil; err = amiss() {
		if time.Now().After(deadline) {
			u.Fatalf("after %s: %v", patience, err)
		}
		time.Sleep(pollEvery)
	}
}

// job is a command that runs in the background, until the test ends at most.
type job struct {
	user   *user
	cmd    *exec.Cmd
	exited <-chan struct{}

	mu     sync.Mutex
	output bytes.Buffer
}

func (u *user) start(args ...string) *job {
	u.Helper()
	return u.startWith(func(*exec.Cmd) {}, args...)
}

// startWith is start for a command that is adjusted first.
func (u *user) startWith(adjust func(*exec.Cmd), args ...string) *job {
	u.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	j := &job{user: u, cmd: u.command(ctx, args...)}
	j.cmd.Stdout, j.cmd.Stderr = j, j
	j.cmd.Cancel = func() error { return j.cmd.Process.Signal(os.Interrupt) }
	adjust(j.cmd)
	u.Cleanup(cancel)
	var err error
	j.exited, err = startTied(j.cmd)
	u.check(err)
	u.Cleanup(func() {
		u.labLogs.Notice()
		cancel()
		<-j.exited
		if u.Failed() && args[0] == "lab" {
			u.Logf("pathpulse %q ended with %s, and wrote:\n%s", args, j.cmd.ProcessState, j)
		}
	})
	return j
}

func (j *job) Write(b []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.output.Write(b)
}

func (j *job) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.output.String()
}

func (j *job) running() bool {
	select {
	case <-j.exited:
		return false
	default:
		return true
	}
}

// await waits until the job has printed text.
func (j *job) await(text string) {
	j.user.Helper()
	j.user.eventually(func() error {
		running, output := j.running(), j.String()
		if strings.Contains(output, text) {
			return nil
		}
		err := fmt.Errorf("pathpulse %q has not printed %q, but:\n%s", j.cmd.Args[1:], text, output)
		if !running {
			j.user.skipIfForbidden(output)
			j.user.Fatal(err)
		}
		return err
	})
}

// signal sends s, and returns the job's exit code.
func (j *job) signal(s os.Signal) int {
	j.user.Helper()
	j.user.labLogs.Notice()
	j.user.check(j.cmd.Process.Signal(s))
	select {
	case <-j.exited:
	case <-time.After(patience):
		j.user.Fatalf("pathpulse %q ignores %s", j.cmd.Args[1:], s)
	}
	return j.cmd.ProcessState.ExitCode()
}

// processes returns the command lines of all that the user started, however
// indirectly: they inherit the environment.
func (u *user) processes() (commands []string) {
	environs, err := filepath.Glob("/proc/[0-9]*/environ")
	u.check(err)
	for _, file := range environs {
		if environ, _ := os.ReadFile(file); bytes.Contains(environ, []byte("TMPDIR="+u.dir+"\x00")) {
			command, _ := os.ReadFile(filepath.Join(filepath.Dir(file), "cmdline"))
			commands = append(commands, string(command))
		}
	}
	return commands
}

func (u *user) checkNothingLeft() {
	u.Helper()
	if left := u.processes(); len(left) > 0 {
		u.Errorf("processes are left: %q", left)
	}
	if left, _ := os.ReadDir(u.home); len(left) > 0 {
		u.Errorf("files are left in the home: %v", left)
	}
	if left, _ := filepath.Glob(filepath.Join(u.dir, "pathpulse-*")); len(left) > 0 {
		u.Errorf("temporary files are left: %q", left)
	}
}
