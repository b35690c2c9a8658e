package hook

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/internal/host/priority"
)

const (
	// keptOutput is how much of the end of a failed run's output is logged.
	keptOutput = 1024
	// pipeWait bounds the wait for a process that has left the group with our pipes.
	pipeWait = time.Second
)

// inherited are the only variables of the agent that a program gets. The others may
// hold a password, or let it speak to systemd in the agent's name.
var inherited = []string{"PATH", "HOME", "LANG", "TZ"}

// Program is an executable file that is run for each event.
type Program struct {
	path         string
	capabilities []uintptr
}

// NewProgram refuses a file that cannot be run. With netAdmin the program is given
// CAP_NET_ADMIN, and otherwise no capability.
func NewProgram(file string, netAdmin bool) (*Program, error) {
	path, err := filepath.Abs(file)
	if err == nil {
		_, err = exec.LookPath(path)
	}
	if e, ok := errors.AsType[*exec.Error](err); ok {
		err = e.Err
	}
	if err != nil {
		return nil, fmt.Errorf("hook %q: %w; give the path of an executable file, without arguments", file, err)
	}
	p := &Program{path: path}
	if netAdmin {
		p.capabilities = []uintptr{unix.CAP_NET_ADMIN}
	}
	return p, nil
}

// Run runs the program in a process group of its own, and kills that group when
// the program or ctx ends.
func (p *Program) Run(ctx context.Context, event Event) error {
	result := make(chan error)
	go func() {
		// Capabilities belong to a thread. This one is never unlocked, and so ends here.
		runtime.LockOSThread()
		err := bequeathNothing()
		if err == nil {
			err = p.run(ctx, event)
		}
		result <- err
	}()
	return <-result
}

// bequeathNothing empties this thread's inheritable capabilities, and with them its
// ambient ones.
func bequeathNothing() error {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	err := unix.Capget(&header, &sets[0])
	if err == nil && sets[0].Inheritable|sets[1].Inheritable != 0 {
		sets[0].Inheritable, sets[1].Inheritable = 0, 0
		err = unix.Capset(&header, &sets[0])
	}
	if err != nil {
		return fmt.Errorf("drop capabilities: %w", err)
	}
	return nil
}

func (p *Program) run(ctx context.Context, event Event) error {
	input, err := json.Marshal(event)
	if err != nil {
		return err
	}
	var output tail
	cmd := exec.CommandContext(ctx, p.path)
	cmd.Dir, cmd.Env, cmd.WaitDelay = "/", environment(event), pipeWait
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(append(input, '\n')), &output, &output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: unix.SIGKILL, AmbientCaps: p.capabilities}
	if err := cmd.Start(); err != nil {
		return err
	}
	priority.LowerGroup(cmd.Process.Pid)
	// Until the program is reaped, its number cannot pass to another group.
	for errors.Is(unix.Waitid(unix.P_PID, cmd.Process.Pid, new(unix.Siginfo), unix.WEXITED|unix.WNOWAIT, nil), unix.EINTR) {
		continue
	}
	_ = unix.Kill(-cmd.Process.Pid, unix.SIGKILL) // The group may be empty.

	switch err = cmd.Wait(); {
	case err == nil, errors.Is(err, exec.ErrWaitDelay):
		return nil
	case ctx.Err() != nil:
		err = errors.New("it ran out of time, and was killed")
	}
	if text := bytes.TrimSpace(output); len(text) > 0 {
		err = fmt.Errorf("%w: %s", err, text)
	}
	return err
}

func environment(e Event) []string {
	var env []string
	for _, name := range inherited {
		if value, ok := os.LookupEnv(name); ok {
			env = append(env, name+"="+value)
		}
	}
	for name, value := range map[string]string{
		"NODE": e.Node, "KIND": string(e.Session.Kind), "NAME": e.Session.Name,
		"STATE": string(e.State), "PREVIOUS_STATE": string(e.Previous), "CHANGES": strconv.Itoa(e.Changes),
		"REASON": string(e.Session.Reason), "DETAIL": e.Session.Detail,
	} {
		env = append(env, "PATHPULSE_HOOK_"+name+"="+strings.ReplaceAll(value, "\x00", "\ufffd"))
	}
	return env
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(b []byte) (int, error) {
	*t = append(*t, b...)
	*t = (*t)[max(len(*t)-keptOutput, 0):]
	return len(b), nil
}
