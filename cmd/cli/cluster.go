package cli

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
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
	}
	p.clustered = cluster.NATS != "" || p.unreached != nil
	if p.link != nil && p.clustered {
		ctx, cancel := context.WithTimeout(cmd.Context(), refreshTimeout)
		defer cancel()
		p.unreached = p.link.Share(ctx)
	}
	if p.link != nil || cluster.NATS == "" {
		return p, nil
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), streams.Patience)
	defer cancel()
	log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	replica, leave, err := cluster.Visit(ctx, stateDir, log)
	if err != nil {
		p.unreached = err
		return p, nil // The command goes on without the cluster, and says so.
	}
	p.link, p.leave = replica, leave
	return p, nil
}

// report shares a change that has been made in the directory, and says how far it has got.
func (p *accessPlace) report(outcome string) error {
	if p.link != nil {
		p.unreached = p.link.Share(p.cmd.Context())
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
