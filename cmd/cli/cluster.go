package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/labcmd"
	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// accessPlace is a state directory whose users or revocations a command uses, and its cluster.
type accessPlace struct {
	cmd *cobra.Command
	dir string
	// clustered says that its controller uses an outside NATS, and unreached why that does not answer.
	clustered bool
	unreached error
	// link is nil if no controller runs there, and no cluster answers.
	link  access.Link
	leave func()
	// imposed says that the link has taken the change, and that the cluster, if any, has stored it.
	imposed bool
}

// refreshTimeout is short, since an urgent revocation waits for it.
const refreshTimeout = 3 * time.Second

// openAccess brings a state directory up to date with its cluster, if it has one that answers.
// A cluster that is given takes the place of the one that its controller last used.
func openAccess(cmd *cobra.Command, stateDir string, cluster access.Cluster) (*accessPlace, error) {
	if err := require(cmd, "state-dir"); err != nil {
		return nil, err
	}
	if err := statedir.Check(stateDir); err != nil {
		return nil, err
	}
	p := &accessPlace{cmd: cmd, dir: stateDir, leave: func() {}}
	if cluster.NATS == "" {
		cluster, p.unreached = access.ClusterOf(stateDir)
		p.link = access.Running(stateDir)
		if p.link == nil && labcmd.IsOutsideLabOf(cluster.TLSDir) {
			return nil, misusef("%s belongs to a lab, whose NATS addresses mean something else on this machine's own network; "+
				"run the command in the lab, as in `pathpulse lab exec controller1 -- %s ...`", stateDir, cmd.CommandPath())
		}
	}
	p.clustered = cluster.NATS != "" || p.unreached != nil
	if p.link != nil && p.clustered {
		ctx, cancel := context.WithTimeout(cmd.Context(), refreshTimeout)
		defer cancel()
		p.unreached = p.link.Share(ctx)
	}
	if p.link == nil && cluster.NATS != "" {
		p.visit(cluster)
	}
	if errors.Is(p.unreached, access.ErrRevoked) {
		return nil, &exitError{exitDenied, fmt.Errorf("%s: %w. Nothing was changed; run this on another controller", stateDir, p.unreached)}
	}
	return p, nil
}

// visit reaches the cluster of a stopped controller. Failing that, the command goes on without it, and says so.
func (p *accessPlace) visit(cluster access.Cluster) {
	ctx, cancel := context.WithTimeout(p.cmd.Context(), streams.Patience)
	defer cancel()
	log := slog.New(slog.NewTextHandler(p.cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	replica, leave, err := cluster.Visit(ctx, p.dir, log)
	if err != nil {
		p.unreached = err
		return
	}
	p.link, p.leave = replica, leave
}

// impose hands a revocation straight to the link, which there must be.
func (p *accessPlace) impose(revocation pki.Revocation) error {
	err := p.link.Impose(p.cmd.Context(), revocation)
	p.imposed = err == nil
	return err
}

// reportRevocation is report for a revocation or a removal, given the error of making it in the
// directory. One that the directory did not take is put in force through the link.
func (p *accessPlace) reportRevocation(outcome string, err error) error {
	unsaved, isUnsaved := errors.AsType[pki.UnsavedError](err)
	if err != nil && !isUnsaved {
		return err
	}
	if isUnsaved {
		return p.reportUnsaved(outcome, unsaved)
	}
	if home, err := clientctx.Home(); err == nil {
		_ = pki.RememberRevocations(p.dir, home) // It is a spare copy, and a service's user may have no home.
	}
	return p.report(outcome)
}

func (p *accessPlace) reportUnsaved(outcome string, unsaved pki.UnsavedError) error {
	trouble := errors.New("no controller runs there")
	if p.link != nil {
		trouble = p.impose(unsaved.Revocation)
	}
	switch {
	case trouble == nil && p.clustered:
		outcome += " The cluster has stored that."
	case trouble == nil:
		p.warn("%s cannot be written (%v). Its controller has that in force, and saves it once it can: do not stop it before", p.dir, unsaved)
	case errors.Is(trouble, access.ErrNotStored) && access.Running(p.dir) != nil:
		return &exitError{exitUnreachable, fmt.Errorf("%s But %s cannot be written (%w), and %w. It holds only on that controller, while it runs; run this on another controller",
			outcome, p.dir, unsaved, trouble)}
	default:
		return fmt.Errorf("nothing was revoked or removed: %s cannot be written (%w), and %w. Make room there, and run this again", p.dir, unsaved, trouble)
	}
	_, err := fmt.Fprintln(p.cmd.OutOrStdout(), outcome)
	return err
}

// report shares a change that has been made in the directory, and says how far it has got.
func (p *accessPlace) report(outcome string) error {
	if p.link != nil {
		p.unreached = p.link.Share(p.cmd.Context())
	}
	if errors.Is(p.unreached, access.ErrRevoked) {
		if !p.imposed {
			return &exitError{exitDenied, fmt.Errorf("the change is saved in %s, but the cluster has not taken it: %w. Run this on another controller", p.dir, p.unreached)}
		}
		p.unreached = nil // It has revoked itself.
	}
	switch {
	case p.unreached != nil && !p.clustered:
		p.warn("that is saved, but may not be in force yet: %v", p.unreached)
	case p.unreached != nil:
		return &exitError{exitUnreachable, fmt.Errorf("%s But that has not reached the cluster (%w). It is saved in %s, whose controller passes it on once it can; to have it hold now, run this on another controller",
			outcome, p.unreached, p.dir)}
	case p.clustered:
		outcome += " The cluster has stored that."
	case p.link == nil && isController(p.dir):
		p.warn("no controller runs on %s, so this holds only once one starts there. If others run, run it on one of theirs too", p.dir)
	}
	_, err := fmt.Fprintln(p.cmd.OutOrStdout(), outcome)
	return err
}

func (p *accessPlace) warn(format string, args ...any) {
	fmt.Fprintln(p.cmd.ErrOrStderr(), "pathpulse: warning:", render.Printable(fmt.Sprintf(format, args...)))
}

func isController(stateDir string) bool {
	_, err := os.Stat(filepath.Join(stateDir, statedir.LockFile))
	return err == nil
}
