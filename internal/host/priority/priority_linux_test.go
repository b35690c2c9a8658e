package priority

import (
	"os/exec"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func TestTheLoopLeadsTheProcessAndAChildDoesNot(t *testing.T) {
	runtime.LockOSThread() // For good, so that the thread ends with the test.
	if unix.Setpriority(unix.PRIO_PROCESS, 0, -1) != nil {
		t.Skip("this needs CAP_SYS_NICE")
	}
	if RaiseProcess(); niceness() != -1 {
		t.Errorf("a niceness of -1 became %d", niceness())
	}
	if err := unix.Setpriority(unix.PRIO_PROCESS, 0, 0); err != nil {
		t.Fatal(err)
	}
	RaiseProcess()
	other := make(chan int)
	go func() { other <- niceness() }()
	if got := <-other; got != -10 {
		t.Errorf("another thread has %d", got)
	}
	if RaiseThread(); niceness() != -19 {
		t.Errorf("the loop has %d", niceness())
	}

	child := exec.Command("cat")
	child.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	input, err := child.StdinPipe()
	if err != nil || child.Start() != nil {
		t.Fatal("cannot start cat")
	}
	LowerGroup(child.Process.Pid)
	inverted, err := unix.Getpriority(unix.PRIO_PROCESS, child.Process.Pid)
	if input.Close(); err != nil || inverted != 20 || child.Wait() != nil {
		t.Errorf("the child has %d, %v", 20-inverted, err)
	}
}
