package agent

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pathpulse/pathpulse/agent/internal/dataplane"
	"github.com/pathpulse/pathpulse/agent/internal/exporter"
	"github.com/pathpulse/pathpulse/agent/internal/hello"
	"github.com/pathpulse/pathpulse/agent/internal/kind/all"
	"github.com/pathpulse/pathpulse/agent/internal/netstate"
	"github.com/pathpulse/pathpulse/agent/internal/survey"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/host/vrf"
	"github.com/pathpulse/pathpulse/internal/model/openconfig"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/arbiter"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/northbound"
	"github.com/pathpulse/pathpulse/northbound/netconf"
)

// features is the config that this agent takes, and one of the first release would refuse.
var features = []bus.Feature{bus.LinkSessions, bus.ReportedRoutes, bus.LossCounting, bus.Padding, bus.STAMP, bus.SizeTrials, bus.PseudowireTrials, bus.TreeTrials, bus.TailPolling, bus.SBFD, bus.Loops}

func run(ctx context.Context, c Config) error {
	if err := errors.Join(checkInsecure(c), checkPacketPath(c), vrf.CheckName(c.ManagementVRF)); err != nil {
		return err
	}
	hook, err := newHook(c)
	if err != nil {
		return err
	}
	if err := dataplane.CheckPrivileges(); err != nil {
		return err
	}
	if err := statedir.Prepare(c.StateDir); err != nil {
		return err
	}
	journal, err := datastore.OpenJournal(filepath.Join(c.StateDir, "config.journal"), schema.Router())
	if err != nil {
		return err
	}
	defer journal.Close()
	audit := datastore.NewAudit(c.StateDir)
	if err := rollBack(c, journal, audit); err != nil {
		return err
	}
	masters, err := arbiter.Open(c.StateDir)
	if err != nil {
		return err
	}
	if err := statedir.Upgrade(c.StateDir); err != nil {
		return err
	}
	identity, err := loadIdentity(c)
	if err != nil {
		return err
	}
	if identity != nil {
		stop, err := identity.Watch(c.StateDir, c.Log)
		if err != nil {
			return err
		}
		defer stop()
	}
	management := vrf.Management(c.ManagementVRF, c.Log)
	listener, err := management.Listen(c.Listen)
	if err != nil {
		return fmt.Errorf("gNMI: %w", err)
	}
	defer listener.Close()
	clients := budget.New()
	web, err := metrics.Listen(metrics.Config{Addr: c.HTTP, VRF: management, PerSession: c.SessionMetrics, Insecure: c.Insecure, Budget: clients, Log: c.Log})
	if err != nil {
		return err
	}
	defer web.Close()
	ssh, err := netconf.Listen(management, c.NETCONF, c.Insecure)
	if err != nil {
		return err
	} else if ssh != nil {
		defer ssh.Close()
	}

	r := &router{name: c.Name, bootID: rand.Text(), started: time.Now(), log: c.Log, journal: journal, audit: audit, web: web, clients: clients, hook: hook}
	r.translator, r.state = *translate.New(all.Kinds()), translate.NewState(c.Name, all.Kinds())
	r.survey = survey.New(c.ManagementVRF, c.Log)
	if c.NATS != "" {
		r.publisher, err = natsbus.NewPublisher(natsbus.PublisherConfig{
			URL: c.NATS, VRF: management, Identity: identity, Node: c.Name, BootID: r.bootID, Listen: c.Listen,
			Dir: filepath.Join(c.StateDir, "spool"), Source: r, Load: r.load, Log: c.Log,
			Features: features, Connected: r.survey.SetServer,
		})
		if err != nil {
			return err
		}
	}
	options, closePacketPath, err := openPacketPath(r.publisher)
	if err != nil {
		return err
	}
	defer closePacketPath()
	if r.kernelPath, err = openKernelPath(c); err != nil {
		return err
	}
	options.Restarting = func() bool { return errors.Is(context.Cause(ctx), ErrRestart) }
	defer func() { r.kernelPath.close(options.Restarting()) }()
	if err := r.start(options, c); err != nil {
		return err
	}
	c.Log.Info("agent started", "name", c.Name, "gnmi", listener.Addr().String(), "config-revision", journal.Revision())
	return r.serve(ctx, c.Ready,
		func(ctx context.Context) error {
			return northbound.ServeGNMI(ctx, listener, r.gnmiConfig(c, identity, masters))
		},
		func(ctx context.Context) error {
			return r.web.Serve(ctx, exporter.Agent{Store: r.store, Falls: &r.falls, Identity: identity, StateDir: c.StateDir})
		},
		func(ctx context.Context) error { return r.serveNETCONF(ctx, ssh, c) })
}

func (r *router) gnmiConfig(c Config, identity *pki.Identity, masters *arbiter.Arbiter) northbound.Config {
	config := northbound.Config{Store: r.store, Arbiter: masters, Probe: r.probe, Identity: identity, Writers: []pki.Role{pki.Controller, pki.Admin}, Budget: r.clients, Log: r.log}
	config.OpenConfig = openconfig.NewView(r.store)
	if identity != nil {
		config.TLS = identity.ServerTLS()
	}
	if c.GNMIPasswords {
		config.Passwords = new(pki.UsersOf(c.StateDir))
	}
	return config
}

// serve runs the agent's parts. The engine and the publisher outlast the control
// plane, to carry its farewells.
func (r *router) serve(ctx context.Context, ready func(func(context.Context) error), servers ...func(context.Context) error) error {
	group, ctx := errgroup.WithContext(ctx)
	awaitHook := func() {}
	if r.hook != nil {
		awaitHook = r.hook.Start(ctx)
	}
	lastWords, done := context.WithCancel(context.WithoutCancel(ctx))
	group.Go(func() error {
		defer done()
		r.plane.Run(ctx)
		awaitHook() // Meanwhile the engine renews the lease.
		return nil
	})
	group.Go(func() error {
		select {
		case <-r.plane.Engine.Ping(): // The adopted sessions are then in this run's programs.
		case <-lastWords.Done():
		}
		r.kernelPath.silenceRemains()
		r.plane.Engine.Reassert()
		r.kernelPath.removeRemains()
		r.plane.Engine.EndOverlap()
		return nil
	})
	group.Go(func() error {
		runLoop(lastWords, r.plane.Engine)
		return nil
	})
	group.Go(func() error {
		r.watchStalls(ctx)
		return nil
	})
	group.Go(func() error {
		r.speaker.Run(lastWords)
		return nil
	})
	if r.publisher != nil {
		surveyed, done := context.WithCancel(ctx)
		group.Go(func() error {
			defer done()
			return r.runSurvey(ctx, done)
		})
		group.Go(func() error {
			<-surveyed.Done() // The first snapshot then has the router's tables.
			return r.publisher.Run(lastWords)
		})
	}
	for _, serve := range servers {
		group.Go(func() error { return serve(ctx) })
	}
	if ready != nil {
		ready(r.plane.Alive)
	}
	return group.Wait()
}

func (r *router) runSurvey(ctx context.Context, ready func()) error {
	kernel, err := netstate.Open()
	if err != nil {
		return err
	}
	defer kernel.Close()
	finder := hello.NewFinder(kernel.Solicit, r.log)
	defer finder.Close()
	r.survey.Run(ctx, kernel, finder, r.publisher, ready)
	return nil
}

func checkInsecure(c Config) error {
	if !c.Insecure {
		return nil
	}
	if err := pki.RequireLoopback(c.Listen); err != nil || c.NATS == "" {
		return err
	}
	return pki.RequireLoopbackNATS(c.NATS)
}

// loadIdentity returns the agent's certificate, or nil if it runs insecure.
func loadIdentity(c Config) (identity *pki.Identity, err error) {
	if c.Insecure {
		return nil, nil
	}
	if c.TLSDir != "" {
		identity, err = pki.LoadWithState(c.TLSDir, c.StateDir)
	} else {
		host, _, _ := net.SplitHostPort(c.Listen)
		identity, err = pki.Bootstrap(c.StateDir, pki.Agent, c.Name, host)
	}
	switch {
	case err != nil:
		return nil, err
	case identity.Role() != pki.Agent || identity.Name() != c.Name:
		return nil, fmt.Errorf("the certificate is that of %s %q, and this is agent %q: enrol it under its own name",
			identity.Role(), identity.Name(), c.Name)
	}
	return identity, nil
}
