package cli

import (
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/internal/nats/backup"
	"github.com/pathpulse/pathpulse/internal/pki"
)

func backupCommand() *cobra.Command {
	var from backup.Place
	cmd := &cobra.Command{
		Use:   "backup FILE --state-dir DIR",
		Short: "Copy all that a controller has stored into one file",
		Long: `Copy a controller's intent with its revisions, its incidents, history,
certificates and users into a new file, whether or not the controller runs.

The file holds keys in the clear, and only its owner may read it.`,
		Example: "  pathpulse backup noc.backup --state-dir /var/lib/pathpulse/controller",
		Args:    exactlyOne("the name of a new file"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := require(cmd, "state-dir"); err != nil {
				return err
			}
			if err := completePlace(cmd, &from); err != nil {
				return err
			}
			ctx, stop := untilSignalled(cmd.Context())
			defer stop()
			summary, err := backup.Create(ctx, args[0], from)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s: %s.\n", render.Printable(args[0]), describeBackup(summary))
			return err
		},
	}
	addPlaceFlags(cmd, &from, "the controller's state `DIR`", "`URL` of the outside NATS server, if the controller uses one")
	return cmd
}

const lostIncidents = "Incidents that opened since then are not in it, so webhooks will get no closing for them: close those by hand. " +
	"The controller tells the backup's webhooks so when it starts."

func restoreCommand() *cobra.Command {
	var to backup.Place
	var oldStateDir string
	cmd := &cobra.Command{
		Use:   "restore FILE [--state-dir DIR] [--nats URL]",
		Short: "Fill an empty state directory or NATS cluster from a backup",
		Long: `Fill an empty state directory or NATS cluster from a backup.

With --nats the intent, the incidents and the history go there, and the
certificates and users go into the state directory if one is given.`,
		Example: "  pathpulse restore noc.backup --state-dir /var/lib/pathpulse/controller\n" +
			"  pathpulse restore noc.backup --nats tls://nats1.example.net --tls-dir /var/lib/pathpulse/controller/tls",
		Args: exactlyOne("the name of a backup"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if to.StateDir == "" && (to.NATS == "" || to.TLSDir == "" && !to.Insecure) {
				return misusef("restore needs --state-dir, or --nats with --tls-dir; see `%s --help`", cmd.CommandPath())
			}
			if err := completePlace(cmd, &to); err != nil {
				return err
			}
			if oldStateDir != "" && to.StateDir == "" {
				return misusef("--old-state-dir needs --state-dir; see `%s --help`", cmd.CommandPath())
			}
			if _, err := os.Stat(oldStateDir); err != nil && oldStateDir != "" {
				return fmt.Errorf("--old-state-dir: %w", err)
			}
			ctx, stop := untilSignalled(cmd.Context())
			defer stop()
			summary, err := backup.Restore(ctx, args[0], to)
			if err != nil {
				return err
			}
			var copies string
			if summary.Replicas > 1 {
				copies = fmt.Sprintf(" Each stream has %d replicas.", summary.Replicas)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Restored the backup of %s: %s.%s\n%s\n", summary.Created.Format(time.RFC3339), describeBackup(summary), copies, lostIncidents)
			if err != nil || to.StateDir == "" {
				return err
			}
			if err := recoverRevocations(cmd, to.StateDir, oldStateDir); err != nil {
				return err
			}
			return reportRestoredUsers(cmd, to.StateDir)
		},
	}
	addPlaceFlags(cmd, &to, "the state `DIR` to fill, which must be new or empty", "`URL` of an outside NATS server that has none of pathpulse's streams")
	cmd.Flags().StringVar(&oldStateDir, "old-state-dir", "", "what is left of the state `DIR` that this one replaces, whose revocations are kept")
	return cmd
}

// recoverRevocations adds those that are at hand to a restored directory, and says how it gets the rest.
func recoverRevocations(cmd *cobra.Command, stateDir, oldStateDir string) error {
	home, _ := clientctx.Home() // Without one there are no lists of the operator's.
	if err := pki.RecoverRevocations(stateDir, home, oldStateDir); err != nil {
		return fmt.Errorf("the backup is restored, but the later revocations could not be added: %w", err)
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), "The controller will ask its agents who was revoked since. Until one answers, it takes commits only from admins "+
		"who are enrolled or added from now on. Repeat any revocation that no agent heard of.")
	return err
}

// reportRestoredUsers keeps a user who was removed after the backup from coming back unseen.
func reportRestoredUsers(cmd *cobra.Command, stateDir string) error {
	users, err := pki.UsersOf(stateDir).List()
	if err != nil || len(users) == 0 {
		return err
	}
	var names []string
	for _, u := range users {
		names = append(names, pki.Peer{Name: u.Name, Role: u.Role}.String())
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "It has these users: %s. One who was removed since stays out if an agent or another controller heard of that: check `pathpulse user list` once the controller runs.\n",
		strings.Join(names, ", "))
	return err
}

func addPlaceFlags(cmd *cobra.Command, p *backup.Place, stateDirHelp, natsHelp string) {
	flags := cmd.Flags()
	flags.StringVar(&p.StateDir, "state-dir", "", stateDirHelp)
	flags.StringVar(&p.NATS, "nats", "", natsHelp)
	flags.StringVar(&p.TLSDir, "tls-dir", "", "`DIR` with a controller's certificates, for --nats (default: those in the state directory)")
	flags.BoolVar(&p.Insecure, "insecure", false, "no TLS for --nats; refused on anything but loopback")
}

func completePlace(cmd *cobra.Command, p *backup.Place) error {
	if p.Insecure && p.TLSDir != "" {
		return errInsecureWithTLS
	}
	p.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelError}))
	return nil
}

func describeBackup(s backup.Summary) string {
	return fmt.Sprintf("%s of intent, %d of history, %s and %s",
		render.Counted(s.Intent, "message"), s.History, render.Counted(s.Notes, "note"), render.Counted(s.Files, "file"))
}
