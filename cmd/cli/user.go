package cli

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/text/textfile"
)

const (
	maxKeysSize     = 1 << 20
	maxPasswordLine = 1 << 10
)

func userCommand() *cobra.Command {
	var stateDir string
	cmd := group("user", "Manage who may log in with an SSH key or a password",
		addUserCommand(&stateDir), removeUserCommand(&stateDir), listUsersCommand(&stateDir))
	cmd.PersistentFlags().StringVar(&stateDir, "state-dir", "", "the state `DIR` of any controller, or of an agent")
	return cmd
}

func addUserCommand(stateDir *string) *cobra.Command {
	var keyFile string
	var passwordOnStdin bool
	cmd := &cobra.Command{
		Use:     "add admin|read-only NAME --state-dir DIR",
		Short:   "Add a user, or replace one's role, keys and password",
		Example: "  pathpulse user add admin noc --state-dir /var/lib/pathpulse/controller --ssh-key ~/.ssh/id_ed25519.pub",
		Args:    roleAndName("admin noc"),
		RunE: func(cmd *cobra.Command, args []string) error {
			var keys, password []byte
			err := require(cmd, "state-dir")
			if err == nil && keyFile != "" {
				keys, err = textfile.Read(keyFile, maxKeysSize)
			}
			if err == nil && passwordOnStdin {
				password, err = textfile.FirstLine("stdin", io.LimitReader(cmd.InOrStdin(), maxPasswordLine))
			}
			if err != nil {
				return err
			}
			user, err := pki.NewUser(args[1], pki.Role(args[0]), keys, password)
			if err != nil {
				return err
			}
			place, err := openAccess(cmd, *stateDir, access.Cluster{})
			if err != nil {
				return err
			}
			defer place.leave()
			if err := pki.UsersOf(*stateDir).Put(user); err != nil {
				return err
			}
			return place.report(fmt.Sprintf("Added %s.", pki.Peer{Name: user.Name, Role: user.Role}))
		},
	}
	cmd.Flags().StringVar(&keyFile, "ssh-key", "", "`FILE` of OpenSSH public keys, for NETCONF")
	cmd.Flags().BoolVar(&passwordOnStdin, "password-stdin", false, "read a password from standard input; only its hash is kept")
	return cmd
}

func removeUserCommand(stateDir *string) *cobra.Command {
	return &cobra.Command{
		Use:   "remove NAME --state-dir DIR",
		Short: "Remove a user, and end their sessions",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			place, err := openAccess(cmd, *stateDir, access.Cluster{})
			if err != nil {
				return err
			}
			defer place.leave()
			return removeUser(place, args[0])
		},
	}
}

func removeUser(place *accessPlace, name string) error {
	err := place.reportRevocation(fmt.Sprintf("Removed %q.", name), pki.UsersOf(place.dir).Remove(name))
	for _, role := range []pki.Role{pki.Admin, pki.ReadOnly} {
		holder := pki.Peer{Role: role, Name: name}
		if found, _ := pki.Survey(place.dir, holder); found.Newly > 0 { // Remove has said what cannot be read.
			place.warn("%s has a certificate, which still works: end that with `pathpulse revoke %s %s`", holder, role, name)
		}
	}
	return err
}

func listUsersCommand(stateDir *string) *cobra.Command {
	return &cobra.Command{
		Use:   "list --state-dir DIR",
		Short: "List the users",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			place, err := openAccess(cmd, *stateDir, access.Cluster{})
			if err != nil {
				return err
			}
			defer place.leave()
			if place.unreached != nil {
				place.warn("the cluster is out of reach (%v), so this is the last copy in %s", place.unreached, *stateDir)
			}
			users, err := pki.UsersOf(*stateDir).List()
			for _, u := range users {
				has := render.Counted(len(u.Keys), "SSH key")
				if u.PasswordHash != "" {
					has += " and a password"
				}
				fmt.Fprintf(cmd.OutOrStdout(), "%s: %s\n", pki.Peer{Name: u.Name, Role: u.Role}, has)
			}
			return err
		},
	}
}
