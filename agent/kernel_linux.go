package agent

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/dataplane"
	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/offload"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/agentlimits"
)

func checkPacketPath(c Config) error {
	if c.PacketPath != "" && c.PacketPath != bus.Kernel && c.PacketPath != bus.Sockets {
		return fmt.Errorf("there is no packet path %q: choose %q or %q", c.PacketPath, bus.Kernel, bus.Sockets)
	}
	return agentlimits.CheckLease(cmp.Or(c.Lease, agentlimits.DefaultLease))
}

// kernelPath is this run's use of the kernel, and what it takes over from earlier runs.
type kernelPath struct {
	// kernel is nil where sessions stay on sockets, and absence then says why.
	kernel  *offload.Kernel
	absence string

	remains offload.Remains
	left    handover.Sessions
	file    string
	records *handover.Writer
	log     *slog.Logger
	// reflecting is set if the run has started with an S-BFD reflector.
	reflecting bool
}

// openKernelPath changes nothing that an earlier run left, so a start that fails does no harm.
func openKernelPath(c Config) (_ *kernelPath, err error) {
	k := &kernelPath{log: c.Log, absence: "the agent is set to use sockets"}
	if k.file, err = filepath.Abs(filepath.Join(c.StateDir, "handover.jsonl")); err != nil {
		return nil, fmt.Errorf("state directory: %w", err)
	}
	if k.remains, err = offload.FindRemains(k.file); err != nil {
		return nil, err
	}
	if c.PacketPath == bus.Sockets {
		return k, nil
	}
	k.kernel, err = offload.Open(offload.Options{
		Owner: k.file, Lease: cmp.Or(c.Lease, agentlimits.DefaultLease), TakenMark: dataplane.TakenMark, Before: k.remains, Log: c.Log,
	})
	if err != nil && c.PacketPath == bus.Kernel {
		return nil, fmt.Errorf("the kernel cannot keep sessions alive: %w", err)
	} else if err != nil {
		k.absence = err.Error()
		c.Log.Warn("sessions stay on sockets, and depend on this process being run in time", "why", err)
	}
	return k, nil
}

// takeOver finds the sessions that are still alive, and makes ready for them. If this run has a
// reflector, the earlier one's goes on answering until ours can.
func (k *kernelPath) takeOver(reflecting bool) {
	k.reflecting = reflecting
	if k.remains.Running() {
		var err error
		if k.left, err = handover.Read(k.file); err != nil {
			k.log.Error("cannot adopt the last run's sessions", "error", err)
		}
	}
	k.records = handover.NewWriter(k.file, len(k.left) > 0, k.log)
	if k.kernel == nil || len(k.left) == 0 && !reflecting {
		k.removeRemains() // They would take the packets that sessions on sockets wait for.
		return
	}
	if len(k.left) == 0 {
		return
	}
	arrivals := map[int32]bool{}
	for _, s := range k.left {
		if s.Heard.Ifindex != 0 {
			arrivals[s.Heard.Ifindex] = true
		}
	}
	k.kernel.Prepare(len(k.left), slices.Collect(maps.Keys(arrivals)))
}

// silenceRemains follows the start of this run's sending and answering.
func (k *kernelPath) silenceRemains() {
	if k.reflecting {
		k.remains.Deafen()
	}
	k.remains.Silence()
}

func (k *kernelPath) removeRemains() {
	if err := k.remains.Remove(); err != nil {
		k.log.Error("cannot remove all that an earlier run left in the kernel", "error", err)
	}
	k.remains = nil
}

// close removes all that this run put into the kernel, unless the sessions are to go on.
func (k *kernelPath) close(goingOn bool) {
	if k.records != nil {
		k.records.Close(goingOn && k.kernel != nil)
	}
	var err error
	switch {
	case k.kernel == nil:
	case goingOn:
		err = k.kernel.Leave()
	default:
		err = k.kernel.Close()
	}
	if err != nil {
		k.log.Error("cannot remove all that the agent put into the kernel", "error", err)
	}
}
