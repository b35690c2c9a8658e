package agent

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/control"
	"github.com/pathpulse/pathpulse/agent/internal/exporter"
	"github.com/pathpulse/pathpulse/agent/internal/hook"
	"github.com/pathpulse/pathpulse/agent/internal/kind/all"
	"github.com/pathpulse/pathpulse/agent/internal/kind/sbfd"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/startup"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/survey"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/host/version"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/nats/livefeed"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// router joins the control plane to those who configure and watch it. It is the
// datastore's Backend and the publisher's Source.
type router struct {
	name, bootID string
	started      time.Time
	log          *slog.Logger

	journal    *datastore.Journal
	audit      *datastore.Audit
	configFile *startup.File
	clients    *budget.Budget
	translator translate.Translator
	config     atomic.Pointer[spec.Config]
	plane      *control.Plane
	kernelPath *kernelPath
	speaker    *speaker

	store *datastore.Store
	state *translate.State
	feed  livefeed.Feed
	// publisher is nil for an agent that has no NATS server.
	publisher *natsbus.Publisher
	// survey runs only beside a publisher.
	survey *survey.Survey
	// hook is nil for an agent that has none.
	hook *hook.Queue

	web   *metrics.Endpoint
	falls exporter.Falls
}

func (r *router) start(options control.Options, c Config) (err error) {
	r.configFile, err = startup.Load(startup.Config{
		Name: c.ConfigFile, AllowRemoval: c.AllowRemoval, StateDir: c.StateDir, Journal: r.journal, Audit: r.audit, Check: r.Check, Log: r.log,
	})
	if err != nil {
		return err
	}
	root := r.journal.Config()
	config, err := r.translator.Config(root)
	if err != nil {
		return fmt.Errorf("stored config: %w", err)
	}
	r.speaker = newSpeaker(r)
	options.Node = c.Name
	options.Kinds, options.Observe, options.Log = all.Kinds(), r.observe, r.log
	k := r.kernelPath
	k.takeOver(spec.Section[sbfd.Config](config).Reflector != nil)
	options.Record, options.NoKernel = k.records.Set, k.absence
	if k.kernel != nil {
		options.Engine.UseKernel(k.kernel)
	}
	r.plane, r.store = control.New(options), datastore.New(schema.Router(), root, r)
	r.store.Audit = r.audit
	if r.publisher != nil {
		r.publisher.SendMeasurements(r.plane.Measured)
	}
	control.ManagerOf[*tree.Manager](r.plane).OnAnnounce(r.speaker.announce)
	r.config.Store(config)
	r.survey.Configure(config)
	if adopted := r.plane.Adopt(config, k.left); len(k.left) > 0 {
		r.log.Info("adopted the last run's sessions", "adopted", adopted, "of", len(k.left))
	}
	k.left = nil
	r.speaker.configure(spec.Section[tree.Config](config).BGP)
	return nil
}

// Commit implements datastore.Backend.
func (r *router) Commit(_ context.Context, c datastore.Commit) error {
	translator := r.translator // It moves on only once the commit is on disk.
	config, err := translator.Config(c.After)
	if err != nil {
		return err
	}
	if err := r.journal.Write(c.After, r.journal.Origin()); err != nil {
		return err
	}
	r.translator = translator
	r.configFile.Committed()
	r.config.Store(config)
	r.survey.Configure(config)
	r.plane.Apply(config)
	r.speaker.configure(spec.Section[tree.Config](config).BGP)
	revision := r.journal.Revision()
	r.log.Info("config committed", "revision", revision, "user", c.User)

	at := yangtree.MustPath("/agent")
	if state, err := schema.Router().Encode(at, &model.PathpulseBfd_Agent{ConfigRevision: &revision}); err == nil {
		r.store.Notify(at, nil, state)
	}
	return nil
}

// State implements datastore.Backend.
func (r *router) State(_ context.Context, path yangtree.Path) (*yangtree.Node, error) {
	return r.state.Tree(path, translate.Sources{Agent: r.agentState, Sessions: r.plane.Samples, KeyChains: r.config.Load().KeyChains})
}

func (r *router) agentState() *model.PathpulseBfd_Agent {
	stalls := &r.plane.Engine.Stalls
	state := &model.PathpulseBfd_Agent{
		Name: &r.name, Version: new(version.String()), BootId: &r.bootID, StartTime: yangleaf.Time(r.started),
		ConfigRevision: new(r.journal.Revision()), ConfigFileError: r.configFile.Refusal(), Bgp: r.speaker.state(),
		Stalls: &model.PathpulseBfd_Agent_Stalls{
			Count: new(stalls.Count.Load()), Longest: new(uint64(time.Duration(stalls.Longest.Load()).Microseconds())),
		},
	}
	load := r.plane.Load()
	state.Load = &model.PathpulseBfd_Agent_Load{
		Overloaded: &load.Overloaded, Percent: &load.Percent, Slowed: &load.Slowed, Refused: &load.Refused, StalledFalls: &load.StalledFalls,
	}
	if did := &r.plane.Engine.Reflected; spec.Section[sbfd.Config](r.config.Load()).Reflector != nil {
		state.Reflector = &model.PathpulseBfd_Agent_Reflector{
			AnsweredInKernel: new(did.ByKernel.Load()), Answered: new(did.Answered()),
			InitiatorsInKernel: new(uint32(did.InKernel.Load())), Initiators: new(uint32(did.Initiators.Load())),
		}
	}
	for reason, count := range r.plane.Drops.All() {
		state.GetOrCreateDrops(reason.String()).Count = &count
	}
	for code, count := range r.plane.Verdicts() {
		state.GetOrCreateEchoRequests(uint8(code)).Count = &count
	}
	return state
}

// Sessions implements natsbus.Source.
func (r *router) Sessions() []bus.Session {
	samples := r.plane.Samples(func(*status.Status) bool { return true })
	sessions := make([]bus.Session, len(samples))
	for i := range samples {
		sessions[i] = samples[i].Session
	}
	return sessions
}

// ConfigRevision implements natsbus.Source.
func (r *router) ConfigRevision() uint64 { return r.journal.Revision() }

// load returns nil while there is nothing to tell the controller.
func (r *router) load() *bus.Load {
	if load := r.plane.Load(); load.Overloaded || load.Stall > 0 {
		return &load
	}
	return nil
}

func (r *router) observe(before, after *status.Status) {
	if err := r.state.Observe(r.store, before, after); err != nil {
		r.log.Error("a change of state does not fit the model", "error", err)
	}
	switch {
	case r.publisher == nil:
	case after == nil:
		r.publisher.Removed(before.Kind, before.Name)
	case before == nil || before.Session != after.Session:
		r.publisher.Changed(after.Session)
	}
	if r.hook != nil {
		r.hook.Observe(sessionOf(before), sessionOf(after))
	}

	r.logSlowing(before, after)
	if before == nil || after == nil {
		return
	}
	if after.State != before.State {
		r.feed.Changed(r.name, after.Session)
	}
	r.falls.Observe(&before.Session, &after.Session)
	if after.State == bus.Up && before.State != bus.Up {
		r.logChange("session up", after)
	} else if after.Reason != before.Reason && after.Reason != bus.Starting {
		r.logChange("session down", after, slog.String("reason", string(after.Reason)), slog.String("detail", after.Detail))
	}
}

func (r *router) logSlowing(before, after *status.Status) {
	var was uint32
	if before != nil {
		was = before.Timers.SlowedTo
	}
	switch {
	case after == nil:
	case after.Reason == bus.Overloaded:
		if before == nil {
			r.logChange("session refused", after)
		}
	case after.Timers.SlowedTo == was:
	case after.Timers.SlowedTo == 0:
		r.logChange("session no longer slowed", after)
	default:
		r.logChange("session slowed", after, slog.Duration("to", time.Duration(after.Timers.SlowedTo)*time.Microsecond))
	}
}

// logChange uses plain strings, which a handler writes without reflection or allocation.
func (r *router) logChange(message string, s *status.Status, more ...slog.Attr) {
	attrs := append(make([]slog.Attr, 0, 4), slog.String("kind", string(s.Kind)), slog.String("name", s.Name))
	r.log.LogAttrs(context.Background(), slog.LevelInfo, message, append(attrs, more...)...)
}

// watchStalls logs the packet loop's stalls, which the loop must not do itself.
func (r *router) watchStalls(ctx context.Context) {
	ticker := time.NewTicker(10 * time.Second)
	defer ticker.Stop()
	for stalls, logged := &r.plane.Engine.Stalls, uint64(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if count := stalls.Count.Load(); count > logged {
			r.log.Warn("the machine held up the packet loop", "times", count-logged, "longest-ever", time.Duration(stalls.Longest.Load()))
			logged = count
		}
	}
}
