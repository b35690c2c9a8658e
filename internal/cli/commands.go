package cli

import "github.com/spf13/cobra"

// Commands returns the tree of commands, for the man page and the completions
// to be written from.
func Commands() *cobra.Command {
	root := rootCommand()
	root.InitDefaultCompletionCmd()
	return root
}
