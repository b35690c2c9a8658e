package rig

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"
)

// loggedLines is how much of a process's output a failed test shows.
const loggedLines = 40

// Process is a program that runs in a node, until the test ends at most.
type Process struct {
	node   *Node
	cmd    *exec.Cmd
	output buffer
	exited chan struct{}
}

// Command prepares a program for Start or Run. It works in the node's folder,
// which also holds its pathpulse home, so it finds no lab of the user's.
func (n *Node) Command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir = n.Dir
	cmd.Env = append(os.Environ(), "PATHPULSE_HOME="+n.home())
	ChoosePacketPath(cmd)
	// A program that changes its user or group loses the death signal. Start
	// such a one with the Credential that it wants.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	cmd.WaitDelay = 5 * time.Second
	return cmd
}

// Start runs a command in the background. If the test fails, it shows what the
// process wrote to those of its outputs that were not redirected.
func (n *Node) Start(cmd *exec.Cmd) *Process {
	n.t.Helper()
	p, err := n.start(cmd)
	Check(n.t, err)
	n.t.Cleanup(func() {
		p.Kill()
		if lines := strings.SplitAfter(p.Output(), "\n"); n.t.Failed() && lines[0] != "" {
			n.t.Logf("%v wrote:\n%s", p, strings.Join(lines[max(0, len(lines)-loggedLines):], ""))
		}
	})
	return p
}

// Run runs a command to its end, and returns what it wrote to its standard
// output. The error includes what it wrote to the other.
func (n *Node) Run(cmd *exec.Cmd) (string, error) {
	var stdout strings.Builder
	cmd.Stdout = &stdout
	p, err := n.start(cmd)
	if err != nil {
		return "", err
	}
	if code := p.Wait(); code != 0 {
		err = &ExitError{Command: p.String(), Code: code, Stderr: p.Output()}
	}
	return stdout.String(), err
}

// ExitError is the failure of a command that was run.
type ExitError struct {
	Command string
	// Code is -1 if it was killed.
	Code   int
	Stderr string
}

func (e *ExitError) Error() string {
	return fmt.Sprintf("%s: exit status %d: %s", e.Command, e.Code, e.Stderr)
}

func (n *Node) start(cmd *exec.Cmd) (*Process, error) {
	n.labLogs.Notice()
	p := &Process{node: n, cmd: cmd, exited: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.output
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.output
	}
	if err := n.Do(cmd.Start); err != nil {
		return nil, fmt.Errorf("%v: %w", p, err)
	}
	go func() {
		_ = cmd.Wait() // ProcessState tells.
		close(p.exited)
	}()
	return p, nil
}

func (p *Process) String() string {
	return fmt.Sprintf("%q in %s", strings.Join(p.cmd.Args, " "), p.node.Name)
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Output returns what the process has written so far.
func (p *Process) Output() string { return p.output.String() }

// Await waits until amiss has no more to complain of, and gives up as soon as
// the process has ended.
func (p *Process) Await(amiss func() error) {
	t := p.node.t
	t.Helper()
	Eventually(t, func() error {
		t.Helper()
		select {
		case <-p.exited:
			t.Fatalf("%v has ended: %v", p, p.cmd.ProcessState)
		default:
		}
		return amiss()
	})
}

// Stop asks the process to end, and returns its exit code. That is -1 if it had
// to be killed.
func (p *Process) Stop() int {
	p.node.labLogs.Notice()
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // It may have ended already.
	return p.Wait()
}

// Kill ends the process as a crash would.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // It may have ended already.
	<-p.exited
}

// Signal sends a signal to a process that has not ended.
func (p *Process) Signal(s syscall.Signal) {
	p.node.t.Helper()
	Check(p.node.t, p.cmd.Process.Signal(s))
}

// Wait waits for the process to end, and returns its exit code. That is -1 if a
// signal killed it, or if it had to be killed.
func (p *Process) Wait() int {
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.Kill()
	}
	return p.cmd.ProcessState.ExitCode()
}

// buffer may be read while a process writes to it.
type buffer struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (b *buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.Write(p)
}

func (b *buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.String()
}
