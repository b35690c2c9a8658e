//go:build !linux

package labcmd

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/clientctx"
)

// ExplainUnreachable returns err, since no lab runs on this system.
func ExplainUnreachable(_ context.Context, _ clientctx.Context, err error) error { return err }

// IsOutsideLabOf returns false, since no lab has files on this system.
func IsOutsideLabOf(string) bool { return false }

func populate(lab *cobra.Command) {
	lab.DisableFlagParsing = true
	lab.RunE = func(*cobra.Command, []string) error {
		return errors.New("the lab needs Linux's network namespaces; run it in a Linux virtual machine")
	}
}
