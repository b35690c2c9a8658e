// Package agent runs BFD on one router: along the LSPs that start or end there,
// and to its IP neighbours. It takes its config from a file or over gNMI, keeps
// it on disk, and reports its sessions over gNMI and NATS. It runs only on Linux.
package agent

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// Config is how an agent is started. What it monitors is in ConfigFile, or comes
// over gNMI.
type Config struct {
	// Name is the router's name, as the controller's intent has it.
	Name string
	// ConfigFile, if set, is router-level config as YAML or RFC 7951 JSON. It
	// is committed at start unless it is the one that was loaded last time, so
	// a restart keeps the commits made since. One that would undo them is refused,
	// and the agent runs with the stored config.
	ConfigFile string
	// AllowRemoval lets ConfigFile remove all sessions, or over half of ten or more.
	AllowRemoval bool
	// StateDir keeps the config between runs. It is made if need be.
	StateDir string
	// Listen is the HOST:PORT of the gNMI server.
	Listen string
	// NETCONF, if set, is the HOST:PORT of the NETCONF server.
	NETCONF string
	// YANGDir, if set, holds the standard YANG modules, for NETCONF's get-schema.
	YANGDir string
	// GNMIPasswords lets a user's password stand in for a certificate on gNMI.
	GNMIPasswords bool
	// HTTP, if set, is the HOST:PORT that serves metrics and health checks, with
	// no TLS or authentication.
	HTTP string
	// SessionMetrics adds series for each session to the metrics.
	SessionMetrics bool
	// NATS, if set, is the URL of the server that state is published to.
	NATS string
	// ManagementVRF, if set, names the Linux VRF of gNMI, NETCONF, HTTP and NATS. It
	// need not exist yet. The servers also answer on the default VRF's loopback. Left
	// empty, it is the VRF that `ip vrf exec` started the process in, if any.
	ManagementVRF string
	// TLSDir holds ca.crt, tls.crt and tls.key, and perhaps ca.crl. They are
	// read again when they change. Without it, the agent makes its own authority
	// and certificates in StateDir.
	TLSDir string
	// Insecure turns TLS off. It is refused on anything but loopback.
	Insecure bool
	// PacketPath is bus.Sockets to keep all packets in the agent, or bus.Kernel to
	// refuse to start where the kernel cannot keep steady sessions alive. Left
	// empty, it is the kernel where that is possible.
	PacketPath bus.PacketPath
	// Lease is how long the kernel goes on without the agent: 10 s by default,
	// and from 2 s to 10 minutes.
	Lease time.Duration
	// Hook acts on changes of state. No commit can set or change it.
	Hook Hook
	// Ready, if set, is called once the agent serves, and must not block. It is
	// given a check for a watchdog, which waits for the packet loop and the control
	// plane to answer, and fails if its context ends first.
	Ready func(alive func(context.Context) error)
	// Log defaults to slog.Default().
	Log *slog.Logger
}

// ErrRestart is a cause for the end of Run's context. The agent then leaves the sessions
// that are in the kernel running. One that starts within the lease, with the same
// StateDir, adopts them.
var ErrRestart = errors.New("the agent is restarting")

// Run runs an agent until ctx ends, and then tells its peers that it is
// stopping. It needs CAP_NET_RAW and CAP_NET_ADMIN, and CAP_BPF and CAP_PERFMON
// for the kernel's packet path.
func Run(ctx context.Context, c Config) error {
	switch {
	case c.Name == "":
		return errors.New("the agent needs a name")
	case c.StateDir == "":
		return errors.New("the agent needs a state directory")
	case c.Listen == "":
		return errors.New("the agent needs an address to listen on")
	case c.Insecure && c.TLSDir != "":
		return errors.New("an insecure agent has no use for a TLS directory: choose one of them")
	}
	c.Log = cmp.Or(c.Log, slog.Default())
	return run(ctx, c)
}

// TryKernelPath loads the kernel's packet path as Run does, sees its clock tick, and
// removes it all again. It returns why that failed. It needs the capabilities that Run
// needs, and touches nothing of an agent that is running.
func TryKernelPath() error { return tryKernelPath() }
