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

	"github.com/pathpulse/pathpulse/controller/internal/exporter"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/northbound"
	"github.com/pathpulse/pathpulse/northbound/netconf"
	"github.com/pathpulse/pathpulse/northbound/web"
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
	c.Name, c.Log = cmp.Or(c.Name, hostname, "controller"), cmp.Or(c.Log, slog.Default())
	if c.Insecure {
		return c.requireLoopback()
	}
	return nil
}

// listenWeb returns nil if there is to be no web page.
func (c *Config) listenWeb() (*web.Listener, error) {
	if c.Web == "" {
		return nil, nil
	}
	l, err := web.Listen(c.Web, c.Insecure)
	if err != nil && c.WebOptional {
		c.Log.Warn("running without the web page", "error", err)
		return nil, nil
	}
	return l, err
}

func run(ctx context.Context, c Config, listener net.Listener) error {
	file, err := readIntentFile(c)
	if err != nil {
		return err
	}
	clients := budget.New()
	scrapes, err := metrics.Listen(metrics.Config{Addr: c.HTTP, PerSession: c.SessionMetrics, Insecure: c.Insecure, Budget: clients, Log: c.Log})
	if err != nil {
		return err
	}
	defer scrapes.Close()
	page, err := c.listenWeb()
	if err != nil {
		return err
	} else if page != nil {
		defer page.Close()
	}
	ssh, err := netconf.Listen(c.NETCONF, c.Insecure)
	if err != nil {
		return err
	} else if ssh != nil {
		defer ssh.Close()
	}
	unlock, err := lockStateDir(c.StateDir)
	if err != nil {
		return err
	}
	defer unlock()
	id, err := c.identity()
	if err != nil {
		return err
	}

	hubConfig := natsbus.HubConfig{URL: c.NATS, Dir: filepath.Join(c.StateDir, statedir.NATSDir), Listen: c.NATSListen, Identity: id, HoldLists: true, Log: c.Log}
	server := northbound.Config{Identity: id, Writers: []pki.Role{pki.Admin}, Budget: clients, Log: c.Log}
	if id != nil {
		stop, err := id.Watch(c.StateDir, c.Log)
		if err != nil {
			return err
		}
		defer stop()
		server.TLS = id.ServerTLS()
	}
	replica, err := access.Open(c.StateDir, id, c.Log)
	if err != nil {
		return err
	}
	defer replica.Close()
	if c.GNMIPasswords {
		server.Passwords = new(pki.UsersOf(c.StateDir))
	}
	hub, err := natsbus.OpenHub(ctx, hubConfig)
	if err != nil {
		return err
	}
	defer hub.Close()
	core, err := openCore(ctx, hub, id, c)
	if err != nil {
		return err
	}
	defer core.poller.Close()
	defer core.fleet.close()
	inbox, _, err := store.OpenNotes[record](ctx, hub.Store(), handedInNotes)
	if err != nil {
		return err
	}
	if core.unstored, err = openUnstored(c.StateDir, c.Log); err != nil {
		return err
	}
	defer core.unstored.close()
	if err := core.joinCluster(ctx, replica, c); err != nil {
		return err
	}
	if err := core.rollBack(ctx, c.StateDir); err != nil {
		return err
	}
	if err := file.commit(ctx, core); err != nil {
		return err
	}

	hub.IdentifyWith(core.fleet.identify)

	c.Log.Info("controller started", "gnmi", listener.Addr().String(), "nats", hub.Addr(), "revision", core.intent.Revision())
	server.Store, server.Probe = core.datastore, core.probe
	server.Targets = core.fleet.targets
	server.RenewElsewhere = core.certificates.RenewElsewhere
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return northbound.ServeGNMI(ctx, listener, server) })
	group.Go(func() error {
		return scrapes.Serve(ctx, exporter.Controller{
			Store: core.datastore, Sessions: core.monitor.SessionSamples(), LSPs: core.monitor.LSPSamples(), JetStream: hub.Store(), Healthy: core.ready,
			Certificates: core.certificates,
		})
	})
	if ssh != nil {
		group.Go(func() error { return core.serveNETCONF(ctx, ssh, hub, clients, c) })
	}
	if page != nil {
		c.Log.Info("serving the web page", "url", page.URL())
		group.Go(func() error {
			return web.Serve(ctx, page, web.Config{Store: core.datastore, Budget: clients, Identity: id, Users: pki.UsersOf(c.StateDir), Log: c.Log})
		})
	}
	group.Go(func() error { return hub.Follow(ctx, core.event) })
	group.Go(func() error { core.watchDuplicates(ctx); return nil })
	pulse := newPulse()
	group.Go(func() error { core.tick(ctx, pulse, hub.Behind); return nil })
	group.Go(func() error { core.govern(ctx); return nil })
	group.Go(func() error { replica.Run(ctx); return nil })
	group.Go(func() error { core.releaseLists(ctx, c.StateDir); return nil })
	group.Go(func() error { core.commits.Run(ctx); return nil })
	group.Go(func() error { core.followIntent(ctx); return nil })
	group.Go(func() error { core.readout.Run(ctx); return nil })
	group.Go(func() error { core.unstored.keep(ctx); return nil })
	group.Go(func() error { core.handIn(ctx, inbox); return nil })
	group.Go(func() error { core.watchDisk(ctx, c.StateDir); return nil })
	group.Go(func() error { core.watchHistory(ctx); return nil })
	group.Go(func() error { core.watchStore(ctx, c.Name); return nil })
	group.Go(func() error { file.followRefusal(ctx, core); return nil })
	group.Go(func() error { return core.peers.Run(ctx) })
	group.Go(func() error { core.certificates.Run(ctx); return nil })
	if c.Ready != nil {
		c.Ready(pulse.check)
	}
	return group.Wait()
}
