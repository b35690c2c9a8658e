package priority

import (
	"os"
	"runtime"
	"strconv"

	"golang.org/x/sys/unix"
)

// How many steps of niceness the process is ahead of ordinary work, and a thread of the process.
const (
	processLead = 10
	threadLead  = 9
)

// leastProcessors leaves the loop one while a commit, a flood and a collection each hold
// another. Linux then decides who runs, by priority, of which Go's scheduler knows nothing.
const leastProcessors = 6

// niceness is the calling thread's.
func niceness() int {
	inverted, _ := unix.Getpriority(unix.PRIO_PROCESS, 0) // It cannot fail for the caller.
	return 20 - inverted
}

// RaiseProcess puts all threads ahead of ordinary work. It keeps a niceness or a GOMAXPROCS that
// the process was started with. It is for a main program to call, and not for a library.
func RaiseProcess() {
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) < leastProcessors {
		runtime.GOMAXPROCS(leastProcessors)
	}
	if niceness() != 0 {
		return
	}
	// A thread inherits from its maker, so a second pass finds any that the first missed.
	for range 2 {
		threads, _ := os.ReadDir("/proc/self/task")
		for _, thread := range threads {
			if id, err := strconv.Atoi(thread.Name()); err == nil {
				_ = unix.Setpriority(unix.PRIO_PROCESS, id, -processLead)
			}
		}
	}
}

// RaiseThread puts the calling thread ahead of the process's others.
func RaiseThread() { _ = unix.Setpriority(unix.PRIO_PROCESS, 0, niceness()-threadLead) }

// LowerGroup makes a group of child processes ordinary work again.
func LowerGroup(id int) {
	if niceness() < 0 {
		_ = unix.Setpriority(unix.PRIO_PGRP, id, 0) // It may have ended.
	}
}
