package cli

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/internal/pki"
)

func revokeCommand() *cobra.Command {
	var stateDir string
	cmd := &cobra.Command{
		Use:     "revoke agent|admin|read-only NAME --state-dir DIR",
		Short:   "Revoke every certificate of a router or a user",
		Example: "  pathpulse revoke admin noc --state-dir /var/lib/pathpulse/controller",
		Args:    roleAndName("agent pe1"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := require(cmd, "state-dir"); err != nil {
				return err
			}
			outcome, err := revoke(pki.Peer{Role: pki.Role(args[0]), Name: args[1]}, stateDir)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), outcome)
			return err
		},
	}
	cmd.Flags().StringVar(&stateDir, "state-dir", "", authorityHelp)
	return cmd
}

func revoke(holder pki.Peer, stateDir string) (outcome string, err error) {
	switch holder.Role {
	case pki.Agent, pki.Admin, pki.ReadOnly:
	default:
		return "", fmt.Errorf("role %q: use agent, admin or read-only", holder.Role)
	}
	if _, err := loadAuthority(stateDir); err != nil {
		return "", err
	}
	if outcome, err = revokeCertificates(holder, stateDir); err != nil {
		return "", err
	}
	users := pki.UsersOf(stateDir)
	all, err := users.List()
	if err != nil || !slices.ContainsFunc(all, func(u pki.User) bool { return u.Name == holder.Name && u.Role == holder.Role }) {
		return outcome, err
	}
	return outcome + " Removed their SSH keys and password from this server.", users.Remove(holder.Name)
}

func revokeCertificates(holder pki.Peer, stateDir string) (outcome string, err error) {
	switch n, err := pki.Revoke(stateDir, holder); {
	case err != nil:
		return "", err
	case n == 0:
		return fmt.Sprintf("Every certificate of %s is revoked already.", holder), nil
	case n == 1:
		return fmt.Sprintf("Revoked the certificate of %s.", holder), nil
	default:
		return fmt.Sprintf("Revoked %d certificates of %s.", n, holder), nil
	}
}
