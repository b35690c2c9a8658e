// Package netconf serves a YANG datastore over NETCONF and SSH (RFC 6241 and
// 6242). It is the datastore that gNMI serves, so each reads what the other writes.
//
// Other programs cannot use this package, since a Config needs types that are internal
// to this module. They get the server from agent.Run or controller.Run.
package netconf

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
)

// Config says what a server serves, and to whom.
type Config struct {
	Store *datastore.Store
	// StateDir holds the host key, which the first start makes, the users' keys
	// and passwords, and the checkpoint of a commit that awaits confirmation.
	StateDir string
	// ModuleDir, if set, holds standard YANG modules for get-schema.
	ModuleDir string
	// Events, if set, is the source of notifications.
	Events Events
	// Probe, if set, runs pings and traces for admins.
	Probe probe.Runner
	// Clustered says that other servers commit to the same config. There is then no confirmed
	// commit, whose rollback would depend on this one, and could undo what they acknowledged.
	Clustered bool
	// Insecure lets anyone in as an admin, and is refused on anything but loopback.
	Insecure bool
	// Budget is shared with the process's other servers. If nil, the server has its own.
	Budget *budget.Budget
	// Log may be nil.
	Log *slog.Logger
}

type server struct {
	Config
	library *library
	configs *configs
	started time.Time
	// connections counts those that have a session.
	connections *budget.Pool

	mu       sync.Mutex
	sessions map[uint32]*session
	totals   totals
}

// Serve serves NETCONF until ctx ends, and then returns nil. It closes l.
func Serve(ctx context.Context, l net.Listener, c Config) error {
	defer l.Close()
	if c.Insecure {
		if err := pki.RequireLoopback(l.Addr().String()); err != nil {
			return err
		}
	}
	s, err := newServer(c)
	if err == nil {
		defer s.configs.stop()
		err = s.listen(ctx, l)
	}
	if err != nil {
		return fmt.Errorf("serving NETCONF on %s: %w", l.Addr(), err)
	}
	return nil
}

func newServer(c Config) (_ *server, err error) {
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	if c.Budget == nil {
		c.Budget = budget.New()
	}
	s := &server{
		Config: c, configs: newConfigs(c), started: time.Now(), sessions: make(map[uint32]*session),
		connections: c.Budget.Pool("NETCONF connections", connectionsInUse),
	}
	s.library, err = newLibrary(c)
	return s, err
}
