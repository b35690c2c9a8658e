package labcmd

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func mtuCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "mtu LINK OCTETS",
		Short: "Drop larger frames on a link silently, whatever its ends believe",
		Args:  names(2, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			mtu, err := strconv.Atoi(args[1])
			if err != nil || mtu < 128 || mtu > 1500 {
				return fmt.Errorf("%q is not a size from 128 to 1500", args[1])
			}
			return act(cmd, control.Request{Op: control.OpMTU, Link: args[0], MTU: mtu}, "Link %q drops what is over %d octets, labels included.", args[0], mtu)
		},
	}
}

func programCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "program NODE LABEL --via LINK [--labels STACK]",
		Short: "Make a node switch a label wrongly, behind its agent's back",
		Args:  names(2, 2),
	}
	via := cmd.Flags().String("via", "", "the `LINK` to send its packets on")
	labels := cmd.Flags().String("labels", "implicit-null", "the `STACK` to put in its place")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		label, err := strconv.ParseUint(args[1], 10, 32)
		if err != nil || *via == "" {
			return usage(cmd)
		}
		r := control.Request{Op: control.OpProgram, Node: args[0], Label: mpls.Label(label), Link: *via, Labels: *labels}
		return act(cmd, r, "%q sends label %v out on %q as %s.", r.Node, r.Label, r.Link, r.Labels)
	}
	return cmd
}

func circuitCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "circuit NODE INTERFACE up|down|dormant",
		Short: "Take an attachment circuit's carrier away, or keep it from sending",
		Args:  names(3, 3),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !slices.Contains([]string{"up", "down", "dormant"}, args[2]) {
				return usage(cmd)
			}
			r := control.Request{Op: control.OpCircuit, Node: args[0], Interface: args[1], State: args[2]}
			return act(cmd, r, "Circuit %q of %q is %s.", r.Interface, r.Node, r.State)
		},
	}
}
