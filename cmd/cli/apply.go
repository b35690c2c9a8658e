package cli

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/model/safeguard"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/text/duration"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var (
	intentRevisionPath = yangtree.MustPath("/network/state/revision")
	configRevisionPath = yangtree.MustPath("/agent/config-revision")
)

func applyCommand() *cobra.Command {
	f := new(commitFlags)
	cmd := &cobra.Command{
		Use:   "apply FILE...",
		Short: "Replace a controller's intent, or an agent's config, with files",
		Long: `Replace a controller's intent, or an agent's config, with YAML or JSON files, in
one transaction. What they leave out is removed, except for the secrets of entries
that stay, and the entries that a controller has put on an agent. To remove all
monitored paths, or over half of ten or more, takes --allow-removal.`,
		Example: "  pathpulse apply network.yaml --dry-run\n  pathpulse apply nodes.yaml lsps/ --wait",
	}
	f.addTo(cmd)
	return takesFiles(cmd, func(files []yangtree.File) error {
		return f.commit(cmd, func(ctx context.Context, s *server) (commits.Outcome, error) {
			doc, err := parse(s.schema, files)
			if err != nil {
				return commits.Outcome{}, err
			}
			outcome, err := s.Apply(ctx, doc.Root, f.Options)
			outcome.Warnings = append(outcome.Warnings, safeguard.Warnings(doc, time.Now())...)
			return outcome, doc.Locate(err)
		})
	})
}

// commitFlags are those that apply and rollback share.
type commitFlags struct {
	clientFlags
	commits.Options
	wait    bool
	timeout time.Duration
}

func (f *commitFlags) addTo(cmd *cobra.Command) {
	f.clientFlags.addTo(cmd)
	flags := cmd.Flags()
	flags.BoolVar(&f.DryRun, "dry-run", false, "have the server check it and say what would change, and commit nothing")
	flags.BoolVar(&f.AllowRemoval, "allow-removal", false, "let it remove all monitored paths, or over half of ten or more")
	flags.BoolVar(&f.wait, "wait", false, "return once the routers have the config and the affected paths are up")
	flags.Var(duration.NewFlag(&f.timeout, 2*time.Minute), "timeout", "how long --wait may take")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		switch {
		case f.DryRun && f.wait:
			return misusef("--dry-run and --wait exclude each other")
		case flags.Changed("timeout") && !f.wait:
			return misusef("--timeout goes with --wait")
		case f.timeout <= 0:
			return misusef("--timeout must be above zero")
		}
		return nil
	}
}

// request asks a server for a commit, or for a dry run of one.
type request func(context.Context, *server) (commits.Outcome, error)

// commit sends a request, reports on it, and waits if told to.
func (f *commitFlags) commit(cmd *cobra.Command, send request) error {
	return f.ask(cmd, func(ctx context.Context, s *server) error {
		result, before, err := f.exchange(ctx, s, send)
		if err != nil {
			return err
		}
		warn(s.notes, result.Warnings...)
		if !f.wait {
			return result.write(s.out, f.output)
		}
		// People hear of the commit at once, and programs get one value at the end.
		if f.output == render.FormatTable {
			if err := result.write(s.out, f.output); err != nil {
				return err
			}
		}
		result.Wait, err = s.await(cmd.Context(), before, result.Changes, f.timeout)
		if f.output == render.FormatTable {
			return errors.Join(err, result.Wait.write(s.out))
		}
		return errors.Join(err, result.write(s.out, f.output))
	})
}

// exchange also returns, for a wait, how things stood before.
func (f *commitFlags) exchange(ctx context.Context, s *server, send request) (result *applied, before *yangtree.Node, err error) {
	doing := "Committing"
	if f.DryRun {
		doing = "Checking"
	}
	defer render.Busy(s.notes, doing).Stop()
	if f.wait {
		if before, err = s.survey(ctx, yangtree.All); err != nil {
			return nil, nil, err
		}
	}
	outcome, err := send(ctx, s)
	st := status.Convert(err)
	if !f.DryRun && (st.Code() == codes.Unavailable && !gnmiwire.IsStoreUnavailable(st) || st.Code() == codes.DeadlineExceeded) {
		return nil, nil, fmt.Errorf("%w\nthe commit may or may not have happened; it is safe to run the command again", err)
	} else if err != nil {
		return nil, nil, refusal(err)
	}
	result = &applied{Changed: len(outcome.Changes) > 0, DryRun: f.DryRun, Outcome: outcome}
	if result.Revision, err = s.revision(ctx); err != nil && !f.DryRun {
		err = fmt.Errorf("it was committed, but the new revision could not be read: %w", err)
	}
	return result, before, err
}

func (s *server) revision(ctx context.Context) (uint64, error) {
	path := configRevisionPath
	if s.isController() {
		path = intentRevisionPath
	}
	root, err := s.Get(ctx, path, yangtree.StateOnly)
	revision, _ := strconv.ParseUint(root.At(path).Value(), 10, 64) // Absent is 0.
	return revision, err
}
