package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const authorityHelp = "the state `DIR` of any controller, or of a lone agent"

func enrolCommand() *cobra.Command {
	var stateDir, out string
	var hosts []string
	cmd := &cobra.Command{
		Use:     "enrol agent|admin|read-only|controller NAME --state-dir DIR --out DIR",
		Aliases: []string{"enroll"},
		Short:   "Issue certificates for a router or a user",
		Example: "  pathpulse enrol agent pe1 --state-dir /var/lib/pathpulse/controller --out pe1-tls",
		Args:    roleAndName("agent pe1"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := require(cmd, "state-dir", "out"); err != nil {
				return err
			}
			holder := pki.Peer{Role: pki.Role(args[0]), Name: args[1]}
			if err := enrol(cmd, holder, stateDir, out, hosts); err != nil {
				return err
			}
			if holder.Role == pki.Admin || holder.Role == pki.ReadOnly {
				if err := pki.HandOnLists(stateDir, out); err != nil {
					return fmt.Errorf("%s is enrolled, but lacks the revocation lists: %w", holder, err)
				}
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "Enrolled %s. Use it with --tls-dir %s\n", holder, render.Printable(out))
			return err
		},
	}
	cmd.Flags().StringVar(&stateDir, "state-dir", "", authorityHelp)
	cmd.Flags().StringVar(&out, "out", "", "`DIR` to write ca.crt, tls.crt and tls.key to")
	cmd.Flags().StringSliceVar(&hosts, "host", nil, "a `HOST` name or address by which other gNMI clients reach the server; may be repeated")
	return cmd
}

func checkHolder(holder pki.Peer) error {
	if holder.Name == "" || !utf8.ValidString(holder.Name) {
		return errors.New("the name must be UTF-8 text, and not empty")
	}
	switch holder.Role {
	case pki.Agent, pki.Admin, pki.ReadOnly, pki.Controller:
		return nil
	}
	return fmt.Errorf("role %q: use agent, admin, read-only or controller", holder.Role)
}

func enrol(cmd *cobra.Command, holder pki.Peer, stateDir, out string, hosts []string) error {
	if err := checkHolder(holder); err != nil {
		return err
	}
	for _, name := range []string{pki.KeyFile, pki.CertFile, pki.CAFile} {
		file := filepath.Join(out, name)
		if _, err := os.Lstat(file); err == nil {
			return fmt.Errorf("%s exists already: choose another --out, or remove the old files", file)
		}
	}
	if cluster, _ := access.ClusterOf(stateDir); cluster.NATS != "" && !pki.HasAuthority(stateDir) {
		if err := enrolThroughCluster(cmd, holder, stateDir, out, hosts); err != nil {
			return fmt.Errorf("%s holds no certificate authority, and asking its cluster failed: %w", stateDir, err)
		}
		return nil
	}
	authority, err := loadAuthority(stateDir)
	if err != nil {
		return err
	}
	return authority.Issue(out, holder.Role, holder.Name, hosts...)
}

func enrolThroughCluster(cmd *cobra.Command, holder pki.Peer, stateDir, out string, hosts []string) error {
	enrolment, err := pki.NewEnrolment(holder, hosts)
	if err != nil {
		return err
	}
	place, err := openAccess(cmd, stateDir, access.Cluster{})
	if err != nil {
		return err
	}
	defer place.leave()
	if place.link == nil {
		return place.unreached
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), streams.Patience)
	defer cancel()
	certified, err := place.link.Enrol(ctx, enrolment.Order)
	if err != nil {
		return err
	}
	return enrolment.Finish(out, certified)
}

// loadAuthority never makes one: a mistyped directory must not quietly become a
// new authority that no server trusts.
func loadAuthority(stateDir string) (*pki.Authority, error) {
	authority, err := pki.LoadAuthority(pki.AuthorityDir(stateDir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s holds no certificate authority: a controller or an agent makes one on its first start without --tls-dir or --insecure", stateDir)
	}
	return authority, err
}
