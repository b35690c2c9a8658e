//go:build !linux

package labcmd

import (
	"errors"

	"github.com/spf13/cobra"
)

func populate(lab *cobra.Command) {
	lab.DisableFlagParsing = true
	lab.RunE = func(*cobra.Command, []string) error {
		return errors.New("the lab needs Linux's network namespaces; run it in a Linux virtual machine")
	}
}
