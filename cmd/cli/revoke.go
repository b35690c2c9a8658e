package cli

import (
	"crypto/x509/pkix"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/pki"
)

func revokeCommand() *cobra.Command {
	var stateDir string
	var cluster access.Cluster
	var unknown bool
	cmd := &cobra.Command{
		Use:     "revoke agent|admin|read-only|controller NAME --state-dir DIR",
		Short:   "Revoke every certificate of a router, a user or a controller",
		Example: "  pathpulse revoke admin noc --state-dir /var/lib/pathpulse/controller",
		Args:    roleAndName("agent pe1"),
		RunE: func(cmd *cobra.Command, args []string) error {
			holder := pki.Peer{Role: pki.Role(args[0]), Name: args[1]}
			if err := checkHolder(holder); err != nil {
				return err
			}
			if cluster.TLSDir != "" && cluster.NATS == "" {
				return misusef("--tls-dir is for --nats; see `%s --help`", cmd.CommandPath())
			}
			place, err := openAccess(cmd, stateDir, cluster)
			if err != nil {
				return err
			}
			defer place.leave()
			return revoke(place, holder, unknown)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&stateDir, "state-dir", "", authorityHelp)
	flags.BoolVar(&unknown, "unknown", false, "revoke the name even if no certificate of it is known")
	flags.StringVar(&cluster.NATS, "nats", "", "`URL` of a cluster's NATS, for a state directory that none of its controllers runs on")
	flags.StringVar(&cluster.TLSDir, "tls-dir", "", "`DIR` with a controller's certificates, for --nats (default: those in the state directory)")
	return cmd
}

func revoke(place *accessPlace, holder pki.Peer, unknown bool) error {
	if !isController(place.dir) {
		// An agent revokes only with an authority of its own.
		if _, err := loadAuthority(place.dir); err != nil {
			return err
		}
	}
	outcome, err := pki.Survey(place.dir, holder)
	if err != nil {
		return err
	}
	if outcome.Known == 0 && !outcome.User {
		if err := checkSpelling(place, holder, outcome.Namesakes); err != nil && !unknown {
			return err
		}
		place.warn("no certificate of %s is known: check the spelling", holder)
	}
	if holder.Role == pki.Controller && place.clustered {
		defer fmt.Fprintln(place.cmd.OutOrStdout(), adviseOnController(holder))
		if place.link != nil {
			// It may be the directory's own, which can store nothing once it is revoked.
			_ = place.impose(outcome.Revocation) // The report says how far it has got.
		}
	}
	_, err = pki.RevokeName(place.dir, holder)
	return place.reportRevocation(describeRevocation(holder, outcome), err)
}

// checkSpelling refuses an unknown holder who is likely to be a typo.
func checkSpelling(place *accessPlace, holder pki.Peer, namesakes []pki.Peer) error {
	if len(namesakes) > 0 {
		return fmt.Errorf("%w to %s; did you mean %s? If not, add --unknown", pki.ErrUnknownHolder, holder, namesakes[0])
	}
	// Only here is the record sure to be whole.
	if pki.HasAuthority(place.dir) && !place.clustered && !statedir.WasRestored(place.dir) {
		return fmt.Errorf("the authority in %s has issued no certificate to %s; if a copy of it has, add --unknown", pki.AuthorityDir(place.dir), holder)
	}
	return nil
}

// adviseOnController says what a revocation cannot close.
func adviseOnController(holder pki.Peer) string {
	entry := fmt.Sprintf("%s,OU=%s", pkix.Name{CommonName: holder.Name}, holder.Role)
	return fmt.Sprintf("Now remove %q from users.conf on each NATS server, and send each SIGHUP. NATS reads no revocation list: until then, "+
		"whoever has its key can read and change the stored intent, with its secrets, and take the lease. If it had ca/, change authority too.", entry)
}

func describeRevocation(holder pki.Peer, o pki.Outcome) (text string) {
	switch {
	case o.Known == 0:
		text = fmt.Sprintf("Revoked any certificate that %s has been given so far.", holder)
	case o.Newly == 0:
		text = fmt.Sprintf("Every certificate of %s is revoked already.", holder)
	case o.Newly == 1:
		text = fmt.Sprintf("Revoked the certificate of %s.", holder)
	default:
		text = fmt.Sprintf("Revoked %d certificates of %s.", o.Newly, holder)
	}
	if o.User {
		text += " Removed their SSH keys and password."
	}
	return text
}
