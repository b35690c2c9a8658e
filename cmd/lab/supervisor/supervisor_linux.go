package supervisor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/fabric"
	"github.com/pathpulse/pathpulse/cmd/lab/impair"
	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
)

type supervisor struct {
	Spec
	roster
	log      *slog.Logger
	shutDown context.CancelCauseFunc
	tasks    *errgroup.Group // The lab ends when one of them fails.
	reaper   *reaper
	switches switches

	mu     sync.Mutex // guards what follows, and each host's process
	fabric *fabric.Fabric
	relays map[fabric.Direction]*impair.Relay
	// tables are as signalled, and programmed overrides them.
	tables, programmed map[string]labelswitch.Table
	unswitched         []string
	closing            bool
}

// Main is the life of a supervisor that Launch started.
func Main(ctx context.Context) error {
	byHand := errors.New(`this command is run by "pathpulse lab up", not by hand`)
	if os.Getpid() != 1 || unix.SetNonblock(lifelineFD, true) != nil {
		return byHand
	}
	unix.CloseOnExec(lockFD)
	unix.CloseOnExec(lifelineFD)
	lifeline := os.NewFile(lifelineFD, "lifeline")
	defer lifeline.Close()
	fromLauncher := json.NewDecoder(lifeline)
	s := &supervisor{log: slog.New(slog.NewTextHandler(os.Stderr, nil)), programmed: map[string]labelswitch.Table{}}
	if fromLauncher.Decode(&s.Spec) != nil {
		return byHand
	}

	ctx, s.shutDown = context.WithCancelCause(ctx)
	s.tasks, ctx = errgroup.WithContext(ctx)
	s.endOnSignal()
	go s.followLauncher(fromLauncher)

	var answer started
	if err := s.start(ctx); err != nil {
		answer.Error = err.Error()
		s.shutDown(err)
	}
	_ = json.NewEncoder(lifeline).Encode(answer) // A launcher that is gone has ended ctx.
	<-ctx.Done()
	return s.finish(ctx)
}

func (s *supervisor) start(ctx context.Context) (err error) {
	s.roster = s.describeHosts()
	doors, err := inheritDoors(s.doorCount())
	if err != nil {
		return err
	}
	if s.reaper, err = newReaper(); err != nil {
		return err
	}
	if err := s.mountProc(); err != nil {
		return err
	}
	if s.fabric, err = fabric.Build(s.Topology); err != nil {
		return fmt.Errorf("build the lab's network: %w", err)
	}
	s.relays = map[fabric.Direction]*impair.Relay{}
	if s.switches, err = s.startSwitches(ctx); err != nil {
		return err
	}
	if err := s.openDoors(ctx, doors); err != nil {
		return err
	}
	if err := s.startHosts(ctx); err != nil {
		return err
	}
	s.tasks.Go(func() error { return s.followIntent(ctx) })
	listener, err := control.Listen(string(s.Folder))
	if err != nil {
		return err
	}
	go s.serve(ctx, listener)
	s.log.Info("the lab is built", "nodes", len(s.Topology.Nodes), "links", len(s.Topology.Links))
	return nil
}

// mountProc makes /proc agree with the lab's process ids.
func (s *supervisor) mountProc() error {
	// This is the first use of a capability, which is where AppArmor says no. It
	// also keeps the next mount from spreading to the machine.
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return forbidden(err)
	}
	if err := unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err != nil {
		s.log.Warn("ps will show the machine's processes, not the lab's: cannot mount /proc", "err", err)
	}
	return nil
}
