package controller

import (
	"context"
	"net"

	"golang.org/x/sync/errgroup"

	"github.com/pathpulse/pathpulse/controller/internal/exporter"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/northbound"
	"github.com/pathpulse/pathpulse/northbound/netconf"
	"github.com/pathpulse/pathpulse/northbound/web"
)

// servers are the ways in to a controller. Their ports are opened before anything else is
// touched, so that a start that finds one in use changes nothing.
type servers struct {
	clients *budget.Budget
	gnmi    net.Listener
	metrics *metrics.Endpoint
	// web and netconf are nil if they are not to be served.
	web     *web.Listener
	netconf net.Listener
}

// listen opens the ports beside that of gNMI. They must be closed.
func listen(c Config, gnmi net.Listener) (*servers, error) {
	s := &servers{clients: budget.New(), gnmi: gnmi}
	var err error
	s.metrics, err = metrics.Listen(metrics.Config{Addr: c.HTTP, PerSession: c.SessionMetrics, Insecure: c.Insecure, Budget: s.clients, Log: c.Log})
	if err != nil {
		return nil, err
	}
	s.web, err = listenWeb(c)
	if err == nil {
		s.netconf, err = netconf.Listen(nil, c.NETCONF, c.Insecure)
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// listenWeb returns nil if there is to be no web page.
func listenWeb(c Config) (*web.Listener, error) {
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

func (s *servers) close() {
	if s.netconf != nil {
		s.netconf.Close()
	}
	if s.web != nil {
		s.web.Close()
	}
	s.metrics.Close()
}

// start serves a controller's parts in a group, until ctx ends.
func (s *servers) start(ctx context.Context, group *errgroup.Group, p *parts) {
	c, data := p.config, p.intent.Datastore()
	gnmi := northbound.Config{
		Store:          data,
		Identity:       p.identity,
		Writers:        []pki.Role{pki.Admin},
		Probe:          p.prober.Probe,
		Targets:        p.agents.Targets,
		RenewElsewhere: p.certificates.RenewElsewhere,
		Budget:         s.clients,
		Log:            c.Log,
	}
	if p.identity != nil {
		gnmi.TLS = p.identity.ServerTLS()
	}
	if c.GNMIPasswords {
		gnmi.Passwords = new(pki.UsersOf(c.StateDir))
	}
	group.Go(func() error { return northbound.ServeGNMI(ctx, s.gnmi, gnmi) })

	group.Go(func() error {
		return s.metrics.Serve(ctx, exporter.Controller{
			Store:        data,
			Sessions:     p.monitor.SessionSamples(),
			LSPs:         p.monitor.LSPSamples(),
			Figures:      p.monitor.Summaries,
			JetStream:    p.hub.Store(),
			Healthy:      p.ready,
			Certificates: p.certificates,
		})
	})
	if s.netconf != nil {
		group.Go(func() error {
			return netconf.Serve(ctx, s.netconf, netconf.Config{
				Store:     data,
				StateDir:  c.StateDir,
				ModuleDir: c.YANGDir,
				Events:    p.hub,
				Probe:     p.prober.Probe,
				Insecure:  c.Insecure,
				Clustered: c.clustered(),
				Budget:    s.clients,
				Log:       c.Log,
			})
		})
	}
	if s.web != nil {
		c.Log.Info("serving the web page", "url", s.web.URL())
		group.Go(func() error {
			return web.Serve(ctx, s.web, web.Config{
				Store: data, Trend: p.monitor.Trend, Budget: s.clients, Identity: p.identity, Users: pki.UsersOf(c.StateDir), Log: c.Log,
			})
		})
	}
}
