package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// The exit statuses. Scripts rely on their numbers.
const (
	exitFailure     = 1
	exitUsage       = 2
	exitUnreachable = 3
	exitRefused     = 4
	exitDifferent   = 5
	exitTimeout     = 6
	exitDenied      = 7
	exitLocked      = 8
)

// exitError is an error that has a status of its own.
type exitError struct {
	status int
	error
}

func (e *exitError) Unwrap() error { return e.error }

// errDifferent is diff's verdict, which its output has given already.
var errDifferent = &exitError{exitDifferent, errors.New("there are differences")}

func exitStatus(err error) int {
	if e, ok := errors.AsType[*exitError](err); ok {
		return e.status
	}
	switch code := status.Code(err); {
	case errors.Is(err, errInsecureWithTLS):
		return exitUsage
	case errors.Is(err, clientctx.ErrNone), code == codes.Unavailable:
		return exitUnreachable
	case code == codes.DeadlineExceeded:
		return exitTimeout
	case code == codes.PermissionDenied, code == codes.Unauthenticated:
		return exitDenied
	}
	return exitFailure
}

// misuse marks an error, if there is one, as a mistake in the command line.
func misuse(err error) error {
	if err == nil {
		return nil
	}
	return &exitError{exitUsage, err}
}

func misusef(format string, args ...any) error { return misuse(fmt.Errorf(format, args...)) }

// markMisuse has the argument checks of cmd, and of all beneath it, exit as misuse.
func markMisuse(cmd *cobra.Command) {
	if check := cmd.Args; check != nil {
		cmd.Args = func(cmd *cobra.Command, args []string) error { return misuse(check(cmd, args)) }
	}
	for _, sub := range cmd.Commands() {
		markMisuse(sub)
	}
}

// refusal gives its status to the error, if any, of checking or committing a config.
func refusal(err error) error {
	switch code := status.Code(err); {
	case len(yangtree.Errors(err)) > 0, code == codes.InvalidArgument:
		return &exitError{exitRefused, err}
	case code == codes.FailedPrecondition:
		return &exitError{exitLocked, err}
	}
	return err
}
