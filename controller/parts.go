package controller

import (
	"context"
	"net"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/agentclient"
	"github.com/pathpulse/pathpulse/controller/internal/alerting"
	"github.com/pathpulse/pathpulse/controller/internal/certwatch"
	"github.com/pathpulse/pathpulse/controller/internal/fleet"
	"github.com/pathpulse/pathpulse/controller/internal/flood"
	"github.com/pathpulse/pathpulse/controller/internal/health"
	"github.com/pathpulse/pathpulse/controller/internal/incident"
	"github.com/pathpulse/pathpulse/controller/internal/intent"
	"github.com/pathpulse/pathpulse/controller/internal/leadership"
	"github.com/pathpulse/pathpulse/controller/internal/lease"
	"github.com/pathpulse/pathpulse/controller/internal/live"
	"github.com/pathpulse/pathpulse/controller/internal/outage"
	"github.com/pathpulse/pathpulse/controller/internal/peers"
	"github.com/pathpulse/pathpulse/controller/internal/readout"
	"github.com/pathpulse/pathpulse/controller/internal/replay"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/startup"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/controller/internal/survey"
	"github.com/pathpulse/pathpulse/controller/internal/trust"
	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/yangdata/configfile"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// leaseNotes is where JetStream keeps the lease.
const leaseNotes = "lease"

// parts are what a controller is made of. This file builds them and gives each what it
// needs. No part knows this struct.
type parts struct {
	config   Config
	identity *pki.Identity // nil without TLS
	hub      *natsbus.Hub

	lease        *lease.Lease
	trust        *trust.Keeper
	peers        *peers.Group
	certificates *certwatch.Watcher
	health       *health.Checker

	intent *intent.Backend
	survey *survey.Surveyor
	loader *startup.Loader
	fleet  *fleet.Fleet
	agents *agentclient.Pool
	prober agentclient.Prober

	gauge   *flood.Gauge
	missed  *replay.Watch
	readout *readout.Reader
	monitor *live.Monitor

	alarms   *alerting.Tree
	webhooks *incident.Webhooks
	terms    *incident.Terms
	mirror   incident.Mirror
	unstored *incident.Unstored
	courier  *incident.Courier
}

// openParts builds a controller on standby, from what is stored. It must be closed.
func openParts(ctx context.Context, c Config, id *pki.Identity, replica *access.Replica, hub *natsbus.Hub) (*parts, error) {
	p := &parts{config: c, identity: id, hub: hub, agents: agentclient.NewPool(id, c.Log), gauge: flood.NewGauge(), missed: new(replay.Watch)}
	if err := p.openStore(ctx, replica); err != nil {
		return nil, err
	}
	p.buildMonitoring()
	if err := p.openSurvey(ctx); err != nil {
		return nil, err
	}
	if err := p.openFleet(ctx); err != nil {
		return nil, err
	}
	if err := p.restoreState(ctx); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *parts) close() {
	if p.unstored != nil {
		p.unstored.Close()
	}
	p.agents.Close()
	p.fleet.Close()
}

// openStore builds the parts that keep the lease, the users and the intent.
func (p *parts) openStore(ctx context.Context, replica *access.Replica) error {
	c, js := p.config, p.hub.Store()
	register, err := store.OpenRegister[lease.Record](ctx, js, leaseNotes)
	if err != nil {
		return err
	}
	p.lease = lease.New(register, !c.clustered(), c.Log)
	p.trust = trust.New(trust.Config{
		StateDir: c.StateDir,
		Identity: p.identity,
		Replica:  replica,
		Cluster:  access.Cluster{NATS: c.NATS, TLSDir: c.TLSDir, Insecure: c.Insecure},
		Hub:      p.hub,
		Agents:   p.agents.Addresses,
		Report:   func(topic selfcheck.Topic, faults []selfcheck.Fault) { p.monitor.SetFaults(topic, faults) },
		Log:      c.Log,
	})
	p.intent, err = intent.Open(ctx, intent.Config{
		StateDir:      c.StateDir,
		JetStream:     js,
		Shared:        c.clustered(),
		StoreLost:     p.lease.Lost,
		CatchUpAccess: p.trust.CatchUp,
		CheckEligible: p.trust.CheckEligible,
		CheckAuthor:   p.trust.CheckAuthor,
		Log:           c.Log,
	})
	return err
}

// buildMonitoring builds the monitor, what feeds it, and what tells of its incidents.
func (p *parts) buildMonitoring() {
	c, js, data := p.config, p.hub.Store(), p.intent.Datastore()
	alarms := alerting.NewTree(data.Notify, c.Log)
	monitor := live.New(live.Config{
		Notify:    data.Notify,
		Watched:   data.Watches,
		Forgotten: func(id string) { alarms.RemoveAlarm(id, time.Now()) },
		Behind:    p.hub.Behind,
		Deaf:      p.lease.Unsure,
		Replaying: p.missed.Owed,
		Traced:    func(from string, answers []*probe.Answer) { p.survey.Traced(from, answers) },
		Log:       c.Log,
	})
	p.alarms = alarms
	p.monitor = monitor
	p.mirror = incident.Mirror{JetStream: js, Alarms: alarms, Show: monitor.Mirror, Log: c.Log}
	p.webhooks = incident.NewWebhooks(incident.WebhooksConfig{History: p.intent.History, LoopbackOnly: c.Insecure, Report: alarms.SetWebhook, Log: c.Log})
	p.prober = agentclient.Prober{Identity: p.identity, Intent: data, State: monitor.State, Found: func() *yangtree.Node { return p.survey.State() }}
	p.health = health.New(health.Config{StateDir: c.StateDir, NATS: p.hub, LeaseFailing: p.lease.Failing, Faults: monitor})
	p.readout = readout.New(readout.Config{Blocked: p.health.HistoryBlocked, Read: p.agents.Sessions, Deliver: monitor.Event, Log: c.Log})
	p.peers = peers.New(peers.Config{Conn: js.Conn(), Name: c.Name, Identity: p.identity, Notify: data.Notify, Ahead: p.intent.CatchUpSoon, Synced: monitor.Synced, Log: c.Log})
	p.certificates = certwatch.New(certwatch.Config{
		Identity: p.identity,
		Name:     c.Name,
		NATS:     strings.Fields(strings.ReplaceAll(c.NATS, ",", " ")),
		Agents:   p.agents.Addresses,
		Peers:    p.peers.Others,
		Announce: p.peers.SetCertificates,
		Report:   monitor.SetFaults,
		Log:      c.Log,
	})
}

func (p *parts) openSurvey(ctx context.Context) (err error) {
	p.survey, err = survey.Open(ctx, survey.Config{
		JetStream: p.hub.Store(),
		Shared:    p.config.clustered(),
		InCharge:  p.lease.Held,
		Apply:     p.intent.SetFindings,
		Faults:    p.monitor,
		Notify:    p.intent.Datastore().Notify,
		Log:       p.config.Log,
	})
	return err
}

func (p *parts) openFleet(ctx context.Context) (err error) {
	c, gauge, hub := p.config, p.gauge, p.hub
	_, portText, _ := net.SplitHostPort(c.Listen) // It has been checked.
	port, _ := strconv.ParseUint(portText, 10, 16)
	p.fleet, err = fleet.Open(ctx, fleet.Config{
		Name:      c.Name,
		Port:      uint16(port),
		Identity:  p.identity,
		JetStream: hub.Store(),
		Lease:     p.lease,
		Monitor:   p.monitor,
		Peers:     p.peers,
		Agents:    p.agents,
		Flooded:   func() bool { return gauge.Flooded(time.Now()) || hub.Behind() },
		Log:       c.Log,
	})
	return err
}

// restoreState takes up the stored incidents and intent, or refuses them.
func (p *parts) restoreState(ctx context.Context) error {
	c, js := p.config, p.hub.Store()
	if err := incident.CheckNotes(ctx, js); err != nil {
		return err
	}
	if err := p.mirror.Load(ctx); err != nil {
		return err
	}
	err := p.intent.Start(intent.Consumers{Monitor: p.monitor, Fleet: p.fleet, Survey: p.survey, Webhooks: p.webhooks, Alarms: p.alarms, Peers: p.peers})
	if err != nil {
		return err
	}
	p.terms, err = incident.OpenTerms(ctx, js)
	if err != nil {
		return err
	}
	p.unstored, err = incident.OpenUnstored(c.StateDir, c.Log)
	if err != nil {
		return err
	}
	p.courier, err = incident.OpenCourier(ctx, js, p.unstored, p.lease.Failing, c.Log)
	return err
}

// prepare does all that must come before any client is served or any router configured. The
// intent file may be nil.
func (p *parts) prepare(ctx context.Context, file *configfile.Startup) error {
	c := p.config
	if err := p.trust.Join(ctx); err != nil {
		return err
	}
	if err := p.intent.ShareCommitLog(ctx); err != nil {
		return err
	}
	if err := p.intent.RollBackUnconfirmed(ctx); err != nil {
		return err
	}
	p.loader = startup.NewLoader(startup.Config{
		File:         file,
		AllowRemoval: c.AllowRemoval,
		Name:         c.Name,
		Shared:       c.clustered(),
		JetStream:    p.hub.Store(),
		Datastore:    p.intent.Datastore(),
		Commits:      p.intent,
		Faults:       p.monitor,
		Log:          c.Log,
	})
	if err := p.loader.Load(ctx); err != nil {
		return err
	}
	p.hub.IdentifyWith(p.agents.Identify)
	return nil
}

// start runs the parts in a group, until ctx ends.
func (p *parts) start(ctx context.Context, group *errgroup.Group) {
	group.Go(func() error { return p.hub.Follow(ctx, p.dispatch) })
	group.Go(func() error { return p.hub.FollowMeasurements(ctx, p.monitor.Measurements) })
	group.Go(func() error { return p.peers.Run(ctx) })
	if p.config.clustered() {
		group.Go(func() error {
			p.terms.Follow(ctx)
			return nil
		})
	}
	for _, run := range []func(context.Context){
		p.trust.Run,
		p.certificates.Run,
		p.health.Run,
		p.intent.Run,
		p.survey.Run,
		p.loader.WatchRefusal,
		p.readout.Run,
		p.unstored.Run,
		p.courier.Run,
		func(ctx context.Context) { p.monitor.Run(ctx, p.prober) },
		func(ctx context.Context) { p.agents.WatchDuplicates(ctx, p.hub, p.monitor.SetDuplicates) },
		func(ctx context.Context) { outage.Watch(ctx, p.outageConfig()) },
		func(ctx context.Context) { leadership.Run(ctx, p.leadershipConfig()) },
	} {
		group.Go(func() error {
			run(ctx)
			return nil
		})
	}
}

// dispatch passes an agent's event to the parts that follow them. The monitor gets it through readout.
func (p *parts) dispatch(e bus.Event, current bool) {
	now := time.Now()
	p.gauge.Observe(e, now)
	current = p.missed.Heard(&e, current, now)
	p.survey.Event(&e, current)
	p.readout.Event(e, current)
	if e.Type == bus.Heartbeat {
		p.fleet.Heard(e.Node, e.BootID, e.ConfigRevision)
		p.certificates.Heard(e.Node, e.BootID)
	}
}

// ready names a revocation first, since trouble with NATS follows from that.
func (p *parts) ready() error {
	if err := access.CheckStanding(p.identity); err != nil {
		return err
	}
	return p.health.Ready()
}

func (p *parts) outageConfig() outage.Config {
	return outage.Config{
		Name:         p.config.Name,
		Lease:        p.lease,
		Monitor:      p.monitor,
		Alarms:       p.alarms,
		Unstored:     p.unstored,
		LatestTerm:   p.terms.Latest,
		SpeaksForAll: p.peers.SpeaksForAll,
		NewSender:    p.webhooks.OutageSender,
		Revoked:      func() bool { return p.trust.CheckEligible() != nil },
		Log:          p.config.Log,
	}
}

func (p *parts) leadershipConfig() leadership.Config {
	log := p.config.Log
	duties := leadership.Duties{
		Intent:   p.intent,
		Survey:   p.survey,
		Monitor:  p.monitor,
		Fleet:    p.fleet,
		Recorder: incident.RecorderConfig{Hub: p.hub, Alarms: p.alarms, Webhooks: p.webhooks, Unstored: p.unstored, InCharge: p.lease.Held, Log: log},
		Replay:   replay.DriverConfig{Watch: p.missed, Hub: p.hub, Monitor: p.monitor, Deaf: p.lease.Unsure, Commits: p.intent.History, Log: log},
		SetRole:  p.peers.SetRole,
		TermID:   p.lease.ID,
		Log:      log,
	}
	return leadership.Config{Lease: p.lease, CheckEligible: p.trust.CheckEligible, StandBy: p.mirror.Follow, Lead: duties.Lead, Log: log}
}
