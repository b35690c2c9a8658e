//go:build !linux

package agent

import (
	"context"
	"errors"
)

var errNotLinux = errors.New("the agent runs only on Linux")

func run(context.Context, Config) error { return errNotLinux }

func tryKernelPath() error { return errNotLinux }
