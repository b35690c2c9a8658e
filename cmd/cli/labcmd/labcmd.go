// Package labcmd is the "pathpulse lab" commands.
package labcmd

import "github.com/spf13/cobra"

// Command returns the lab command, with its subcommands.
func Command() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Run a network of routers, agents and a controller on this machine",
	}
	populate(cmd)
	return cmd
}
