package labcmd

import (
	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
)

const nodeHelp = `NODE is a router, which stands for its agent, or "controller". In a lab with --ha the
servers are controller1 to controller3, and nats1 to nats3.`

// nodeCommands harm the process of one node, or mend it.
func nodeCommands() []*cobra.Command {
	stop := nodeCommand(control.OpStop, "Kill a node's process, as a crash would", "Stopped %q.")
	stop.Long += "\n\nA router goes on forwarding, and its agent's sessions that are in the kernel stay up\nuntil the lease ends."
	return []*cobra.Command{
		stop,
		nodeCommand(control.OpStart, "Start a node's process, with the state that it had", "%q is running."),
		nodeCommand(control.OpPause, "Freeze a node's process, with its connections open", "Paused %q."),
		nodeCommand(control.OpResume, "Let a paused process go on", "%q is running."),
		nodeCommand(control.OpIsolate, "Cut a node off the management network silently", "%q is cut off from the management network."),
		nodeCommand(control.OpRejoin, "Put a node back on the management network", "%q is on the management network."),
	}
}

func nodeCommand(op control.Op, short, done string) *cobra.Command {
	return &cobra.Command{
		Use:   string(op) + " NODE",
		Short: short,
		Long:  short + ".\n\n" + nodeHelp,
		Args:  names(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return act(cmd, control.Request{Op: op, Node: args[0]}, done, args[0])
		},
	}
}
