// Package pathflags is --packet-path and --lease, which an agent takes, and which
// the lab takes for its agents.
package pathflags

import (
	"cmp"
	"errors"
	"time"

	"github.com/spf13/pflag"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/agentlimits"
	"github.com/pathpulse/pathpulse/internal/text/duration"
)

const auto = "auto"

// Add adds the flags, and gives their variables the defaults.
func Add(flags *pflag.FlagSet, path *bus.PacketPath, lease *time.Duration) {
	*path, *lease = "", agentlimits.DefaultLease
	flags.Var((*pathValue)(path), "packet-path", "the `PATH` of steady sessions' packets: kernel, sockets, or auto for the kernel where it is available")
	flags.Var((*leaseValue)(lease), "lease", "the `TIME` for which the kernel keeps sessions up without their agent, from 2s to 10m")
}

type pathValue bus.PacketPath

func (p *pathValue) String() string { return cmp.Or(string(*p), auto) }
func (*pathValue) Type() string     { return "path" }

func (p *pathValue) Set(name string) error {
	switch bus.PacketPath(name) {
	case auto:
		*p = ""
	case bus.Kernel, bus.Sockets:
		*p = pathValue(name)
	default:
		return errors.New("use auto, kernel or sockets")
	}
	return nil
}

type leaseValue time.Duration

func (l *leaseValue) String() string { return time.Duration(*l).String() }
func (*leaseValue) Type() string     { return "time" }

func (l *leaseValue) Set(text string) error {
	lease, err := duration.Parse(text)
	if err != nil || agentlimits.CheckLease(lease) != nil {
		return errors.New("use a time from 2s to 10m, with its unit")
	}
	*l = leaseValue(lease)
	return nil
}
