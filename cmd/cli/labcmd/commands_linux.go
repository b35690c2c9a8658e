package labcmd

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/cmd/lab"
	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/folder"
	"github.com/pathpulse/pathpulse/cmd/lab/natsnode"
	"github.com/pathpulse/pathpulse/cmd/lab/supervisor"
)

// requestTimeout bounds a command whose lab hangs. The slowest is "start".
const requestTimeout = 3 * time.Minute

func populate(lab *cobra.Command) {
	// Without these, cobra answers a misspelt subcommand with help and success.
	lab.Args = cobra.NoArgs
	lab.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	lab.AddCommand(upCommand(), demoCommand(), statusCommand(), cutCommand(), impairCommand(), mtuCommand(), programCommand(), circuitCommand(),
		healCommand(), execCommand(), downCommand(), superviseCommand(), natsCommand())
	lab.AddCommand(nodeCommands()...)
}

func findLab() (control.Client, error) {
	f, err := folder.Find()
	return control.Client{Dir: string(f)}, err
}

func ask(cmd *cobra.Command, r control.Request) (control.Response, error) {
	client, err := findLab()
	if err != nil {
		return control.Response{}, err
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), requestTimeout)
	defer cancel()
	response, err := client.Do(ctx, r)
	return response, lab.Explain(ctx, err)
}

// act has the lab carry out r, and then says what was done.
func act(cmd *cobra.Command, r control.Request, format string, args ...any) error {
	if _, err := ask(cmd, r); err != nil {
		return err
	}
	return render.Lines(cmd.OutOrStdout(), fmt.Sprintf(format, args...))
}

// names demands from least to most arguments, none of them empty. An unset shell
// variable must not turn "heal LINK" into "heal".
func names(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most || slices.Contains(args, "") {
			return usage(cmd)
		}
		return nil
	}
}

func usage(cmd *cobra.Command) error {
	return fmt.Errorf("usage: %s %s", cmd.Parent().CommandPath(), cmd.Use)
}

func cutCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cut LINK [--from NODE]",
		Short: "Drop everything on a link silently, with the carrier up",
		Args:  names(1, 1),
	}
	from := cmd.Flags().String("from", "", "drop only what `NODE` sends")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		r := control.Request{Op: control.OpCut, Link: args[0], Node: *from}
		switch {
		case *from != "":
			return act(cmd, r, "Link %q drops what %q sends.", r.Link, r.Node)
		case cmd.Flags().Changed("from"):
			return usage(cmd)
		}
		return act(cmd, r, "Link %q is cut both ways.", r.Link)
	}
	return cmd
}

func healCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "heal [LINK]",
		Short: "Mend a link, or every link, label entry and circuit",
		Args:  names(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return act(cmd, control.Request{Op: control.OpHeal}, "Every link is whole.")
			}
			return act(cmd, control.Request{Op: control.OpHeal, Link: args[0]}, "Link %q is whole.", args[0])
		},
	}
}

func execCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "exec NODE -- COMMAND [ARGUMENT...]",
		Short:   "Run a command in a node's namespace",
		Example: "  pathpulse lab exec p1 -- tcpdump -n -i to-p2",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 1 && args[1] == "--" {
				args = slices.Delete(args, 1, 2)
			}
			if len(args) < 2 {
				return usage(cmd)
			}
			client, err := findLab()
			if err != nil {
				return err
			}
			signals := make(chan os.Signal, 8)
			signal.Notify(signals, syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGWINCH)
			code, err := client.Exec(args[0], args[1:], signals)
			if err == nil && code != 0 {
				os.Exit(code) // The command has said what there was to say.
			}
			signal.Stop(signals)
			return lab.Explain(cmd.Context(), err)
		},
	}
	cmd.Flags().SetInterspersed(false) // Flags after NODE are the command's.
	return cmd
}

func downCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "down",
		Short: "Remove the lab and its folder",
		Args:  names(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, cancel := context.WithTimeout(cmd.Context(), requestTimeout)
			defer cancel()
			f, err := folder.Find()
			if err != nil {
				return err
			}
			death, _ := f.FindDeath() // Down copes with a lab that lives, and reports any other trouble.
			wasRunning, err := lab.Down(ctx)
			if err != nil {
				return err
			}
			outcome := "No lab is running."
			if wasRunning {
				outcome = removed
			} else if death != nil {
				outcome += " The last one died because " + render.Printable(death.Cause) + ". Its folder is removed."
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), outcome)
			return err
		},
	}
}

func superviseCommand() *cobra.Command {
	return &cobra.Command{
		Use:    supervisor.Subcommand,
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE:   func(cmd *cobra.Command, _ []string) error { return supervisor.Main(cmd.Context()) },
	}
}

func natsCommand() *cobra.Command {
	return &cobra.Command{
		Use:    natsnode.Subcommand + " FILE",
		Hidden: true,
		Args:   names(1, 1),
		RunE:   func(_ *cobra.Command, args []string) error { return natsnode.Serve(args[0]) },
	}
}
