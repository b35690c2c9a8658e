// Package kind is the seam between the control plane and a kind of session. Each kind is a
// package beneath this one, and is listed in package all. Their files are alike:
//
//	kind.go    the Kind and its Manager
//	spec.go    its config as plain structs
//	config.go  from YANG to those
//	state.go   from its sessions' status to YANG
//
// The others have its sessions, each a session.Behaviour.
package kind

import (
	"log/slog"
	"net/netip"
	"sync"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/gauge"
	"github.com/pathpulse/pathpulse/agent/internal/responder"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// Kind is a kind of session.
type Kind interface {
	translate.Kind
	// NewManager returns what runs the kind's sessions on one agent. It may register with
	// the Env's responder and probes.
	NewManager(env *Env) Manager
}

// Manager starts and ends one kind's sessions. It may also be a Claimer or a Restorer. Its
// methods are called with the Env's lock held.
type Manager interface {
	// Apply brings the sessions in line with a config. Those whose config is the same are not touched.
	Apply(config *spec.Config)
}

// Claimer is a Manager whose packets arrive with labels or in tunnels, which the sockets
// take only if they have been claimed.
type Claimer interface {
	// SameClaims reports whether Claim is sure to do the same for two configs.
	SameClaims(a, b *spec.Config) bool
	// Claim adds what ends at this router. It is called before Apply.
	Claim(config *spec.Config, local *frame.Local)
}

// Restorer is a Manager with sessions that no config asks for.
type Restorer interface {
	// Restore starts again those that an earlier run left in the kernel. It follows the first Apply.
	Restore()
}

// Host is what kinds need of the operating system.
type Host interface {
	gauge.Host
	// IsNeighbour reports whether an address is that of a router on an interface's link. It may take
	// a second, and is called without the lock.
	IsNeighbour(addr netip.Addr, ifindex int32) bool
	// PingAlong has an ICMP echo request written in each wrapping, and returns what became of each.
	// It too may take a second, and is called without the lock.
	PingAlong(ways []frame.Wrapping, write func([]frame.Out)) []frame.PingResult
}

// Env is what all kinds share.
type Env struct {
	// Node is the router's name.
	Node string
	// Lock guards the rest. A Manager takes it only in methods that are not the control plane's to call.
	Lock     sync.Locker
	Sessions *session.Table
	Routes   routing.Resolver
	Timers   *timer.Queue

	// These are LSP Ping.
	Echo           *echo.Port
	Pacer          *echo.Pacer
	MissingReplies *echo.MissingReplies
	Probes         *echo.Probes
	Responder      *responder.Responder

	// Gauges measure the delay and the size of paths.
	Gauges *gauge.Gauges

	Host  Host
	Drops *drop.Counters
	Log   *slog.Logger
}
