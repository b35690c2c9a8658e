package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/internal/cli/render"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const authorityHelp = "the state `DIR` of the controller or lone agent, which holds the authority"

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
			if err := enrol(holder, stateDir, out, hosts); err != nil {
				return err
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

func enrol(holder pki.Peer, stateDir, out string, hosts []string) error {
	switch holder.Role {
	case pki.Agent, pki.Admin, pki.ReadOnly, pki.Controller:
	default:
		return fmt.Errorf("role %q: use agent, admin, read-only or controller", holder.Role)
	}
	authority, err := loadAuthority(stateDir)
	if err != nil {
		return err
	}
	for _, name := range []string{pki.KeyFile, pki.CertFile, pki.CAFile} {
		file := filepath.Join(out, name)
		if _, err := os.Lstat(file); err == nil {
			return fmt.Errorf("%s exists already: choose another --out, or remove the old files", file)
		}
	}
	return authority.Issue(out, holder.Role, holder.Name, hosts...)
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
