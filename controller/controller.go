// Package controller runs the pathpulse controller. It takes the operator's
// intent over gNMI and NETCONF, configures each router's agent from it, follows their reports
// over NATS, and turns those into incidents.
package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/pathpulse/pathpulse/controller/internal/startup"
	"github.com/pathpulse/pathpulse/controller/internal/trust"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
)

const defaultNATSPort = "4222"

// Config configures a controller.
type Config struct {
	// Name tells the controllers of a cluster apart. The default is the host's name.
	Name string
	// IntentFile, if set, is committed at start when its meaning differs from that
	// of the last one loaded. So a restart keeps the commits made since. One that would
	// undo them is refused, and the controller runs with the stored intent.
	IntentFile string
	// AllowRemoval lets IntentFile remove all paths, or over half of ten or more.
	AllowRemoval bool
	// StateDir keeps the intent, the history and the certificates.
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
	// Web, if set, is the HOST:PORT of the web page. On loopback it is plain HTTP
	// with no login. Elsewhere it is HTTPS, and needs a certificate or a password.
	Web string
	// WebOptional has the controller run without the page if Web cannot be opened.
	WebOptional bool
	// NATSListen is the HOST:PORT of the embedded NATS server. The default is port
	// 4222 on the host of Listen.
	NATSListen string
	// NATS is the URL of an outside NATS server, in place of the embedded one. The
	// controllers that share one are a cluster.
	NATS string
	// TLSDir holds ca.crt, tls.crt and tls.key, and perhaps ca.crl. They are read
	// again when they change. Without it, the first start makes an authority and
	// identities in StateDir.
	TLSDir string
	// Insecure turns TLS off. Only loopback addresses are then served and dialled.
	Insecure bool
	// Ready, if set, is called once the controller serves, and must not block. It is
	// given a check for a watchdog, which fails if the controller has hung.
	Ready func(alive func(context.Context) error)
	// Log may be nil.
	Log *slog.Logger
}

// Run runs a controller until ctx ends, and then returns nil. The agents' sessions
// go on without it.
func Run(ctx context.Context, c Config) error {
	if err := c.complete(); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", c.Listen)
	if err != nil {
		return fmt.Errorf("gNMI: %w", err)
	}
	defer listener.Close()
	if err := run(ctx, c, listener); err != nil && (ctx.Err() == nil || !errors.Is(err, ctx.Err())) {
		return err
	}
	return nil
}

// complete checks the config and fills in its defaults.
func (c *Config) complete() error {
	host, _, err := net.SplitHostPort(c.Listen)
	switch {
	case err != nil:
		return fmt.Errorf("listen address %q is not HOST:PORT, such as :9339", c.Listen)
	case c.StateDir == "":
		return errors.New("a controller needs a state directory")
	case c.NATS != "" && c.NATSListen != "":
		return errors.New("NATS is either embedded or outside: give an address to listen on or a URL, not both")
	case c.NATS == "":
		c.NATSListen = cmp.Or(c.NATSListen, net.JoinHostPort(host, defaultNATSPort))
	}
	hostname, _ := os.Hostname()
	c.Name = cmp.Or(c.Name, hostname, "controller")
	c.Log = cmp.Or(c.Log, slog.Default())
	if c.Insecure {
		return c.requireLoopback()
	}
	return nil
}

// clustered reports whether other controllers may share the store.
func (c *Config) clustered() bool { return c.NATS != "" }

func run(ctx context.Context, c Config, gnmi net.Listener) (err error) {
	file, err := startup.Read(c.IntentFile, c.Log)
	if err != nil {
		return err
	}
	servers, err := listen(c, gnmi)
	if err != nil {
		return err
	}
	defer servers.close()
	unlock, err := lockStateDir(c.StateDir)
	if err != nil {
		return err
	}
	defer unlock()

	id, err := c.identity()
	if err != nil {
		return err
	}
	if id != nil {
		stopWatching, err := id.Watch(c.StateDir, c.Log)
		if err != nil {
			return err
		}
		defer stopWatching()
	}
	replica, err := access.Open(c.StateDir, id, c.Log)
	if err != nil {
		return err
	}
	defer replica.Close()
	ctx, started := trust.AbortStartIfRevoked(ctx, id, c.clustered())
	defer func() {
		started()
		if cause := context.Cause(ctx); err != nil && errors.Is(cause, access.ErrRevoked) {
			err = cause
		}
	}()
	hub, err := natsbus.OpenHub(ctx, natsbus.HubConfig{
		URL: c.NATS, Dir: filepath.Join(c.StateDir, statedir.NATSDir), Listen: c.NATSListen, Identity: id, HoldLists: true, Log: c.Log,
	})
	if err != nil {
		return err
	}
	defer hub.Close()

	parts, err := openParts(ctx, c, id, replica, hub)
	if err != nil {
		return err
	}
	defer parts.close()
	if err := parts.prepare(ctx, file); err != nil {
		return err
	}
	started()

	c.Log.Info("controller started", "gnmi", gnmi.Addr().String(), "nats", hub.Addr(), "revision", parts.intent.Revision())
	group, ctx := errgroup.WithContext(ctx)
	servers.start(ctx, group, parts)
	parts.start(ctx, group)
	if c.Ready != nil {
		c.Ready(parts.monitor.Alive)
	}
	return group.Wait()
}

// lockStateDir makes the state directory, and keeps a second controller out of it.
func lockStateDir(dir string) (unlock func(), err error) {
	if err := statedir.Prepare(dir); err != nil {
		return nil, err
	}
	return statedir.Lock(dir)
}
