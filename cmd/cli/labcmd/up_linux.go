package labcmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/cmd/lab"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/internal/text/duration"
)

const (
	defaultTimeout = 2 * time.Minute
	removed        = "The lab is removed."
)

var errInterrupted = errors.New("interrupted; the lab is removed")

type upFlags struct {
	graph   string
	options lab.Options
	loops   bool
	ha      bool
	detach  bool
	timeout time.Duration
}

func upCommand() *cobra.Command {
	var f upFlags
	cmd := &cobra.Command{
		Use:   "up [NAME or FILE] [--graph FILE [--loops]] [--ha] [--switch ovs] [--detach]",
		Short: "Start a lab",
		Long: fmt.Sprintf("Start a built-in lab (%s), or the one that an intent file describes.\nIt runs until Ctrl-C, or with --detach until \"pathpulse lab down\".",
			strings.Join(plan.Names(), ", ")),
		Args: names(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := f.plan(args, cmd.Flags().Changed("graph"))
			if err == nil && f.ha {
				err = p.Cluster()
			}
			if err != nil {
				return err
			}
			ctx, stop := untilSignalled(cmd.Context())
			defer stop()
			return interruptible(ctx, f.up(ctx, cmd.OutOrStdout(), p))
		},
	}
	cmd.Flags().StringVar(&f.graph, "graph", "", "build the lab from a node-link JSON `FILE`")
	cmd.Flags().BoolVar(&f.loops, "loops", false, "give the graph's routers no agents, and watch them by planned loops from one server")
	cmd.Flags().BoolVar(&f.ha, "ha", false, "run three controllers on a cluster of three NATS nodes")
	addOptions(cmd, &f.options)
	cmd.Flags().BoolVar(&f.detach, "detach", false, "return once every session is up, and leave the lab running")
	cmd.Flags().Var(duration.NewFlag(&f.timeout, defaultTimeout), "timeout", "how long the sessions may take to come up")
	return cmd
}

func (f upFlags) plan(args []string, fromGraph bool) (*plan.Plan, error) {
	switch {
	case f.timeout <= 0:
		return nil, errors.New("--timeout must be more than zero")
	case fromGraph && len(args) > 0:
		return nil, fmt.Errorf("give either %q or --graph, not both", args[0])
	case f.loops && !fromGraph:
		return nil, errors.New(`--loops goes with --graph; "pathpulse lab up loops" starts the built-in lab`)
	case f.loops:
		return plan.LoadGraphForLoops(f.graph)
	case fromGraph:
		return plan.LoadGraph(f.graph)
	case len(args) > 0:
		return plan.Load(args[0])
	}
	return plan.Load(plan.Demo)
}

func (f upFlags) up(ctx context.Context, out io.Writer, p *plan.Plan) error {
	fmt.Fprintf(out, "Starting lab %q: %s.\n", p.Name, describeSize(p))
	if t := p.Topology; t.Clustered() {
		fmt.Fprintf(out, "It has %s on %s.\n", render.Counted(len(t.Controllers), "controller"), render.Counted(len(t.NATS), "NATS node"))
	}
	l, err := lab.Up(ctx, p, f.options)
	if err != nil {
		return err
	}
	switch err := l.Await(ctx, f.timeout, lab.AllUp); {
	case err == nil:
		fmt.Fprintln(out, "Every session is up.")
	case errors.Is(err, lab.ErrTimeout) && !f.detach: // Someone is there to look into it.
		for line := range strings.Lines(err.Error()) {
			fmt.Fprintln(out, render.Printable(strings.TrimSuffix(line, "\n")))
		}
	default:
		return errors.Join(err, l.Close())
	}
	fmt.Fprintf(out, "Its intent is in %s.\n", render.Printable(l.Folder.Intent()))
	fmt.Fprintf(out, "Its web page is at %s\n", l.Web)
	if f.detach {
		fmt.Fprintln(out, `See "pathpulse lab status" and "pathpulse show sessions"; "pathpulse lab down" removes it.`)
		return l.Detach()
	}
	return stayUp(ctx, out, l)
}

func describeSize(p *plan.Plan) string {
	if p.Intent.Child("loop-plans") != nil {
		return fmt.Sprintf("%s and %s, with planned loops", render.Counted(len(p.Topology.Nodes), "node"), render.Counted(len(p.Topology.Links), "link"))
	}
	return fmt.Sprintf("%s, %s and %s", render.Counted(len(p.Topology.Nodes), "router"),
		render.Counted(len(p.Topology.Links), "link"), render.Counted(p.Intent.Child("lsps").Len()+p.Intent.Child("trees").Len()+p.Intent.Child("pseudowires").Len(), "path"))
}

// stayUp holds the lab until a signal, or until it ends some other way.
func stayUp(ctx context.Context, out io.Writer, l *lab.Lab) error {
	fmt.Fprintln(out, "Press Ctrl-C to remove the lab.")
	var err error
	select {
	case <-ctx.Done():
		err = l.Remove()
	case <-l.Exited():
		err = l.Close()
	}
	if err != nil {
		return err
	}
	fmt.Fprintln(out, "\n"+removed)
	return nil
}

// untilSignalled leaves a second signal to kill the process, and the lab with it.
func untilSignalled(ctx context.Context) (context.Context, context.CancelFunc) {
	signals := []os.Signal{syscall.SIGINT, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // Asking for it would undo nohup.
		signals = append(signals, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(ctx, signals...)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// interruptible replaces the error of whichever step a signal cut short.
func interruptible(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		return errInterrupted
	}
	return err
}
