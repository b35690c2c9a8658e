package supervisor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

// The causes with which a supervisor's context ends, besides a task's error.
var (
	// errStopped is the only one that removes the folder.
	errStopped   = errors.New("it was asked to stop")
	errAbandoned = errors.New("the command that ran it in the foreground was killed")
)

// followLauncher ends the lab unless the launcher detaches.
func (s *supervisor) followLauncher(lifeline *json.Decoder) {
	var last farewell
	if err := lifeline.Decode(&last); err != nil {
		s.shutDown(errAbandoned)
	} else if !last.Detach {
		s.shutDown(errStopped)
	}
}

// endOnSignal takes a signal for a death, since the supervisor has no terminal and
// no lab command sends it one.
func (s *supervisor) endOnSignal() {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, unix.SIGINT, unix.SIGTERM, unix.SIGHUP)
	go func() {
		name := unix.SignalName((<-signals).(syscall.Signal))
		s.shutDown(fmt.Errorf("its supervisor was sent %s", name))
	}()
}

// finish takes the lab apart once ctx has ended. Unless that was asked for, the
// folder stays, with the logs and the cause.
func (s *supervisor) finish(ctx context.Context) error {
	cause := context.Cause(ctx)
	s.log.Info("the lab is ending", "cause", cause)
	s.killHosts()
	_ = s.tasks.Wait() // A task that failed before the end is its cause.
	if errors.Is(cause, errStopped) {
		return s.Folder.Remove()
	}
	return errors.Join(cause, s.Folder.RecordDeath(cause))
}
