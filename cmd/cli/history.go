package cli

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
)

// changesPerCommit is how many a list of commits shows of each.
const changesPerCommit = 5

func historyCommand() *cobra.Command {
	f := new(clientFlags)
	var r commits.HistoryRequest
	cmd := &cobra.Command{
		Use:               "history [REVISION]",
		Short:             "List a controller's latest commits, or all the changes of one",
		Example:           "  pathpulse history\n  pathpulse history 41",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: firstOnly(f.completeRevisions),
	}
	f.addTo(cmd)
	cmd.Flags().IntVarP(&r.Limit, "limit", "n", 20, "how many commits to list; 0 for all that are kept")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if r.Limit < 0 {
			return misusef("--limit cannot be negative")
		}
		if len(args) > 0 {
			if r.Revision, err = parseRevision(args[0]); err != nil {
				return err
			}
		}
		return f.ask(cmd, func(ctx context.Context, s *server) error {
			if err := s.needController("keeps a history"); err != nil {
				return err
			}
			progress := render.Busy(s.notes, "Reading the history")
			history, err := s.History(ctx, r)
			switch progress.Stop(); {
			case err != nil:
				return err
			case f.output != render.FormatTable:
				return f.output.Encode(s.out, history)
			}
			return writeHistory(s.out, history, r.Revision != 0)
		})
	}
	return cmd
}

func parseRevision(text string) (uint64, error) {
	revision, err := strconv.ParseUint(text, 10, 64)
	if err != nil || revision == 0 {
		return 0, misusef("%q is not a revision; `pathpulse history` lists them", text)
	}
	return revision, nil
}

func writeHistory(w io.Writer, history []commits.Commit, inFull bool) error {
	if len(history) == 0 {
		return render.Lines(w, "No commits.")
	}
	rows := [][]string{{"REVISION", "TIME", "USER", "CHANGES"}}
	for _, c := range history {
		lines := changeLines(c.Changes)
		if !inFull {
			lines = abridged(lines, changesPerCommit)
		}
		if c.RollbackTo != 0 {
			lines = append([]string{fmt.Sprint("rollback to revision ", c.RollbackTo)}, lines...)
		}
		row := []string{fmt.Sprint(c.Revision), c.Time.UTC().Format(time.RFC3339), c.User}
		for _, line := range lines {
			rows, row = append(rows, append(row, line)), []string{" ", " ", " "}
		}
	}
	return render.Table(w, rows)
}

func rollbackCommand() *cobra.Command {
	f := new(commitFlags)
	cmd := &cobra.Command{
		Use:   "rollback REVISION",
		Short: "Commit the intent of an earlier revision again",
		Long: `Commit the intent as it was after an earlier revision, secrets included. That is a
new commit, which can be rolled back in its turn.`,
		Example:           "  pathpulse rollback 41 --dry-run\n  pathpulse rollback 41 --wait",
		ValidArgsFunction: firstOnly(f.completeRevisions),
		Args:              exactlyOne("a revision; `pathpulse history` lists them"),
	}
	f.addTo(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		revision, err := parseRevision(args[0])
		if err != nil {
			return err
		}
		return f.commit(cmd, func(ctx context.Context, s *server) (commits.Outcome, error) {
			if err := s.needController("keeps a history"); err != nil {
				return commits.Outcome{}, err
			}
			return s.Rollback(ctx, revision, f.Options)
		})
	}
	return cmd
}
