//go:build !linux

package agent

import (
	"context"
	"errors"
)

func run(context.Context, Config) error {
	return errors.New("the agent runs only on Linux")
}
