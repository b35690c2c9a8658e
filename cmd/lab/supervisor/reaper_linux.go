package supervisor

import (
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"strconv"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/cmd/lab/fabric"
)

// reaper starts and collects the supervisor's children. As process 1 it also
// inherits every orphan of the lab, so it waits for any child, and package
// os/exec cannot be used beside it.
type reaper struct {
	outerProc *os.Root // the /proc of the machine

	mu       sync.Mutex
	children map[int]*child
}

// child is a process that leads a process group.
type child struct {
	pid      int
	outerPID int  // 0 if the kernel does not tell
	paused   bool // under the supervisor's mutex
	exited   chan struct{}
	status   syscall.WaitStatus // set once exited is closed
}

// newReaper must be called before the lab's own /proc is mounted.
func newReaper() (*reaper, error) {
	proc, err := os.OpenRoot("/proc")
	if err != nil {
		return nil, err
	}
	r := &reaper{outerProc: proc, children: map[int]*child{}}
	deaths := make(chan os.Signal, 1)
	signal.Notify(deaths, unix.SIGCHLD)
	go func() {
		for range deaths {
			r.collect()
		}
	}()
	return r, nil
}

func (r *reaper) collect() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for {
		var status syscall.WaitStatus
		pid, _ := syscall.Wait4(-1, &status, syscall.WNOHANG, nil)
		if pid <= 0 {
			return
		}
		if c := r.children[pid]; c != nil {
			delete(r.children, pid)
			c.status = status
			close(c.exited)
		}
	}
}

func (r *reaper) start(ns *fabric.Namespace, path string, args []string, attr syscall.ProcAttr) (*child, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	attr.Sys = &syscall.SysProcAttr{Setsid: true}
	c := &child{exited: make(chan struct{})}
	err := ns.Do(func() (err error) {
		c.pid, err = syscall.ForkExec(path, args, &attr)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("run %q: %w", path, err)
	}
	c.outerPID = r.outerPID(c.pid)
	r.children[c.pid] = c
	return c, nil
}

// signal signals the group of c, unless c is gone and its id may be another's.
func (r *reaper) signal(c *child, s syscall.Signal) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.children[c.pid] == c {
		_ = syscall.Kill(-c.pid, s) // It fails only for a signal that does not exist.
	}
}

func (r *reaper) pause(c *child, paused bool) {
	if c.paused = paused; paused {
		r.signal(c, syscall.SIGSTOP)
	} else {
		r.signal(c, syscall.SIGCONT)
	}
}

func (r *reaper) kill(c *child) {
	r.signal(c, syscall.SIGKILL)
	<-c.exited
}

var fdinfoPID = regexp.MustCompile(`(?m)^Pid:\s*(\d+)$`)

// outerPID translates a process id of the lab into the machine's: a /proc
// describes a pidfd in the ids of the namespace that it was mounted for.
func (r *reaper) outerPID(pid int) int {
	fd, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return 0
	}
	defer unix.Close(fd)
	info, _ := r.outerProc.ReadFile(fmt.Sprint("self/fdinfo/", fd))
	match := fdinfoPID.FindSubmatch(info)
	if match == nil {
		return 0
	}
	outer, _ := strconv.Atoi(string(match[1]))
	return outer
}

func (c *child) running() bool {
	select {
	case <-c.exited:
		return false
	default:
		return true
	}
}

// exitCode is what a shell would report.
func (c *child) exitCode() int {
	if c.status.Signaled() {
		return 128 + int(c.status.Signal())
	}
	return c.status.ExitStatus()
}

func (c *child) describeExit() string {
	if c.status.Signaled() {
		return "signal: " + c.status.Signal().String()
	}
	return fmt.Sprint("exit status ", c.status.ExitStatus())
}
