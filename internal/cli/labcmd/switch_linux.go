package labcmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/internal/lab/control"
)

// switchFlag is the value of --switch.
type switchFlag struct{ control.SwitchKind }

func (f *switchFlag) addTo(cmd *cobra.Command) {
	f.SwitchKind = control.Builtin
	cmd.Flags().Var(f, "switch", "the `KIND` of label switch: builtin, or ovs for Open vSwitch")
}

func (f *switchFlag) Set(text string) error {
	if f.SwitchKind = control.SwitchKind(text); f.SwitchKind != control.Builtin && f.SwitchKind != control.OVS {
		return fmt.Errorf("the label switches are %s and %s", control.Builtin, control.OVS)
	}
	return nil
}

func (f *switchFlag) String() string { return string(f.SwitchKind) }
func (f *switchFlag) Type() string   { return "kind" }
