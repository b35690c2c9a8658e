package fabric

import (
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// Namespace is a network namespace.
type Namespace struct {
	file *os.File
}

func newNamespace() (*Namespace, error) {
	ns := new(Namespace)
	err := elsewhere(func() (err error) {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("make a network namespace: %w", err)
		}
		ns.file, err = os.Open(threadNamespace)
		return err
	})
	return ns, err
}

// Do runs f in the namespace. The sockets that f opens and the processes that
// it starts stay there; its goroutines do not.
func (ns *Namespace) Do(f func() error) error {
	return elsewhere(func() error {
		if err := unix.Setns(int(ns.file.Fd()), unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("enter a network namespace: %w", err)
		}
		return f()
	})
}

// elsewhere runs f on a thread that f may move to another namespace.
func elsewhere(f func() error) error {
	done := make(chan error)
	go func() {
		// The thread is never unlocked, so it runs no other goroutine again.
		runtime.LockOSThread()
		done <- f()
	}()
	return <-done
}

// sysctl is a setting under /proc/sys/net.
type sysctl struct{ name, value string }

// setSysctls changes the namespace of the calling thread.
func setSysctls(settings ...sysctl) error {
	for _, s := range settings {
		if err := os.WriteFile("/proc/sys/net/"+s.name, []byte(s.value), 0); err != nil {
			return fmt.Errorf("%w: the lab needs a kernel with IPv6, and a writable /proc/sys", err)
		}
	}
	return nil
}
