package agent

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/dataplane"
	"github.com/pathpulse/pathpulse/agent/internal/offload"
	"github.com/pathpulse/pathpulse/internal/model/agentlimits"
)

// trialOwner is no agent's, since theirs are absolute paths.
const trialOwner = "trial"

func tryKernelPath() error {
	return inScratchNamespace(func() error {
		kernel, err := offload.Open(offload.Options{
			Owner: trialOwner, Lease: agentlimits.DefaultLease, TakenMark: dataplane.TakenMark, Log: slog.New(slog.DiscardHandler),
		})
		if err != nil {
			return err
		}
		return kernel.Close()
	})
}

// inScratchNamespace runs a trial in a network namespace of its own. No routing daemon
// then sees its interfaces, and they go even if the process is killed. To make one takes
// CAP_SYS_ADMIN, which an agent does not need: without it the trial runs where an agent would.
func inScratchNamespace(trial func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		home, err := netns.Get()
		if err != nil {
			result <- fmt.Errorf("find this process's network namespace: %w", err)
			return
		}
		defer home.Close()
		// To enter the namespace that we are in shows whether we could come back to it.
		if netns.Set(home) != nil || unix.Unshare(unix.CLONE_NEWNET) != nil {
			result <- trial()
			return
		}
		err = trial()
		// The thread ends with the goroutine, unless it is the main one, whose namespace /proc/self shows.
		result <- errors.Join(err, netns.Set(home))
	}()
	return <-result
}
