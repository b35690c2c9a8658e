package labcmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/pathflags"
	"github.com/pathpulse/pathpulse/cmd/lab"
	"github.com/pathpulse/pathpulse/cmd/lab/control"
)

// addOptions adds the flags of the commands that start a lab.
func addOptions(cmd *cobra.Command, o *lab.Options) {
	o.Switch = control.Builtin
	cmd.Flags().Var((*switchFlag)(&o.Switch), "switch", "the `KIND` of label switch: builtin, or ovs for Open vSwitch")
	pathflags.Add(cmd.Flags(), &o.PacketPath, &o.Lease)
}

// switchFlag is the value of --switch.
type switchFlag control.SwitchKind

func (f *switchFlag) Set(text string) error {
	if kind := control.SwitchKind(text); kind != control.Builtin && kind != control.OVS {
		return fmt.Errorf("the label switches are %s and %s", control.Builtin, control.OVS)
	}
	*f = switchFlag(text)
	return nil
}

func (f *switchFlag) String() string { return string(*f) }
func (f *switchFlag) Type() string   { return "kind" }
