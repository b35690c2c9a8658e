// Package cli is the pathpulse command line.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/labcmd"
	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/host/version"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Main runs the command that the process's arguments name, and returns its exit
// status.
func Main() int {
	return run(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := rootCommand()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.InitDefaultCompletionCmd() // It binds the output, so it comes after that is set.
	refuseUnknownShells(root)
	markMisuse(root)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	if errors.Is(err, errDifferent) {
		return exitDifferent
	}
	// Joined errors, such as the faults of one file, get a line each.
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintln(stderr, "pathpulse:", render.Printable(line))
	}
	return exitStatus(err)
}

func rootCommand() *cobra.Command {
	root := group("pathpulse", "Run BFD along MPLS paths, and say what broke and where",
		agentCommand(), controllerCommand(), validateCommand(), diffCommand(), applyCommand(), exportCommand(),
		historyCommand(), rollbackCommand(), showCommand(), whatIfCommand(), watchCommand(),
		pingCommand(), traceCommand(), enrolCommand(), revokeCommand(), userCommand(), backupCommand(), restoreCommand(),
		doctorCommand(), labcmd.Command(), versionCommand())
	root.Version = version.String()
	root.SetVersionTemplate("pathpulse {{.Version}}\n")
	root.SilenceErrors = true
	root.SilenceUsage = true
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return misusef("%w; see `%s --help`", err, cmd.CommandPath())
	})
	return root
}

// refuseUnknownShells makes cobra's completion command behave as a group.
func refuseUnknownShells(root *cobra.Command) {
	if cmd, _, err := root.Find([]string{"completion"}); err == nil {
		like := group("", "")
		cmd.Args, cmd.RunE = like.Args, like.RunE
	}
}

// group returns a command that only holds others. Left to itself, cobra answers
// a misspelt subcommand with help and success, which a script would not notice.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:                        name,
		Short:                      short,
		SuggestionsMinimumDistance: 2,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
				return fmt.Errorf("unknown command %q; did you mean `%s %s`?", args[0], cmd.CommandPath(),
					cmp.Or(yangtree.Nearest(args[0], near), near[0]))
			}
			return fmt.Errorf("unknown command %q; see `%s --help`", args[0], cmd.CommandPath())
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(commands...)
	return cmd
}

// exactlyOne checks for one argument, and says what it should be.
func exactlyOne(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("%s takes %s", cmd.Name(), what)
		}
		return nil
	}
}

// roleAndName checks for those two arguments, and gives an example of them.
func roleAndName(example string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 2 {
			name := strings.TrimPrefix(cmd.CommandPath(), "pathpulse ")
			return fmt.Errorf("%s takes a role and a name, as in `pathpulse %[1]s %s`", name, example)
		}
		return nil
	}
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "pathpulse", version.String())
			return err
		},
	}
}

// untilSignalled returns a context that SIGINT or SIGTERM ends. A second signal
// kills the process, as the way out of a shutdown that hangs.
func untilSignalled(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// require refuses a command whose named flags are not all given a value.
func require(cmd *cobra.Command, flags ...string) error {
	for _, name := range flags {
		if flag := cmd.Flag(name); flag.Value.String() == "" {
			return misusef("--%s is required; see `%s --help`", name, cmd.CommandPath())
		}
	}
	return nil
}

// Commands returns the tree of commands, for the man page and the completions
// to be written from.
func Commands() *cobra.Command {
	root := rootCommand()
	root.InitDefaultCompletionCmd()
	return root
}
