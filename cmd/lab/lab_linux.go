package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/folder"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/cmd/lab/supervisor"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// applyTimeout bounds the first commit, should the controller hang.
const applyTimeout = 2 * time.Minute

// Lab is a lab that this process started. It ends with the process, unless it is
// detached.
type Lab struct {
	Folder  folder.Folder
	Control control.Client
	// Web is the URL of the first controller's web page.
	Web string

	supervisor *supervisor.Handle
	controller *gnmiclient.Client
}

// Options are what a lab's plan leaves open.
type Options struct {
	Switch control.SwitchKind
	// PacketPath and Lease are every agent's, as in agent.Config.
	PacketPath bus.PacketPath
	Lease      time.Duration
}

// Up builds a lab in the current home, commits its intent, and points client
// commands at it. If it fails, nothing is left but the logs of a lab that died.
func Up(ctx context.Context, p *plan.Plan, o Options) (_ *Lab, err error) {
	spec := supervisor.Spec{Name: p.Name, Topology: p.Topology, PacketPath: o.PacketPath, Lease: o.Lease}
	if o.Switch == control.OVS {
		if spec.OVS, err = findOVS(p); err != nil {
			return nil, err
		}
	}
	f, err := folder.Find()
	if err != nil {
		return nil, err
	}
	lock, err := f.Claim()
	if err != nil {
		return nil, err
	}
	l := &Lab{Folder: f, Control: control.Client{Dir: string(f)}}
	spec.Folder = f
	l.supervisor, err = launch(ctx, spec, p, lock)
	lock.Close()
	if err != nil {
		return nil, errors.Join(err, sweep(f))
	}
	if err := l.commit(ctx, p); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func launch(ctx context.Context, spec supervisor.Spec, p *plan.Plan, lock *os.File) (_ *supervisor.Handle, err error) {
	if spec.Executable, err = os.Executable(); err != nil {
		return nil, err
	}
	if err := os.WriteFile(spec.Folder.Intent(), p.Text, 0o600); err != nil {
		return nil, err
	}
	if err := issueCredentials(spec.Folder, p.Topology); err != nil {
		return nil, fmt.Errorf("make the lab's certificates: %w", err)
	}
	return supervisor.Launch(ctx, spec, lock)
}

// commit hands the intent over as "apply" would, so that a refusal can cite the
// user's own file, and a restarted controller has only its store to go by.
func (l *Lab) commit(ctx context.Context, p *plan.Plan) error {
	ctx, cancel := context.WithTimeout(ctx, applyTimeout)
	defer cancel()
	status, err := l.Control.Status(ctx)
	if err != nil {
		return err
	}
	l.Web = status.Controller.Web
	server := clientctx.Context{Server: status.GNMI(), TLSDir: l.Folder.Client(pki.Admin)}
	for _, c := range status.Controllers {
		if err := l.awaitServing(ctx, clientctx.Context{Server: c.GNMI, TLSDir: server.TLSDir}); err != nil {
			return fmt.Errorf("wait for %s: %w", c.Name, err)
		}
	}
	if l.controller, err = server.Dial(); err != nil {
		return err
	}
	if err := l.controller.Set(ctx, []yangtree.Edit{{Op: yangtree.Replace, Path: plan.NetworkPath, Value: p.Intent}}); err != nil {
		return p.Locate(err)
	}
	return l.Folder.SaveContext(server)
}

// Detach leaves the lab running after this process, until Down.
func (l *Lab) Detach() error {
	l.controller.Close()
	return l.supervisor.Detach()
}

// Exited is closed once the lab has ended, by Down or by a failure.
func (l *Lab) Exited() <-chan struct{} { return l.supervisor.Exited() }

// Close removes the lab. If it had died, Close returns the *folder.Death, and leaves
// the folder to tell later commands.
func (l *Lab) Close() error {
	if l.controller != nil {
		l.controller.Close()
	}
	err := l.supervisor.Stop()
	if err == nil {
		return nil
	}
	if death, _ := l.Folder.FindDeath(); death != nil { // If it cannot be told, err will do.
		return death
	}
	return fmt.Errorf("the lab's supervisor ended with %w", err)
}

// Remove is Close for a user who has asked for it, and so leaves nothing. The signal
// that asked may have reached the supervisor too.
func (l *Lab) Remove() error {
	err := l.Close()
	if _, died := errors.AsType[*folder.Death](err); died {
		return sweep(l.Folder)
	}
	return err
}

// sweep removes the folder, unless another lab has claimed it since.
func sweep(f folder.Folder) error {
	if err := f.RemoveStale(); !errors.Is(err, folder.ErrRunning) {
		return err
	}
	return nil
}

// Down removes the lab of the current home, or what a dead one left. It reports
// whether one was running.
func Down(ctx context.Context) (wasRunning bool, err error) {
	f, err := folder.Find()
	if err != nil {
		return false, err
	}
	for {
		if err := f.RemoveStale(); !errors.Is(err, folder.ErrRunning) {
			return wasRunning, err
		}
		wasRunning = true
		err := control.Client{Dir: string(f)}.Down(ctx)
		if errors.Is(err, control.ErrNoLab) { // It is still starting, or already ending.
			err = pause(ctx)
		}
		if err != nil {
			return wasRunning, fmt.Errorf("the lab in %s has not ended: %w", f, err)
		}
	}
}
