// Package survey runs discovery in real time. It gathers what the agents report. While the
// controller leads, it stores what follows from that, and only then has it put in force. A
// standby reads what the leader has stored.
package survey

import (
	"context"
	"log/slog"
	"maps"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/discovery"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/merge"
	"github.com/pathpulse/pathpulse/controller/internal/periodic"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// recordNotes has a note for each router. An empty one stands for a router that is gone.
const recordNotes = "topology"

const (
	// The leader looks for news at each lookInterval. It waits for one without any, but no longer
	// than longestGathering, so that many agents' reports make one change.
	lookInterval     = 100 * time.Millisecond
	longestGathering = time.Second
	// followInterval is how often a standby reads the store, and disagreements are looked for.
	followInterval = 500 * time.Millisecond
	writesAtOnce   = 16
)

// Config configures a Surveyor.
type Config struct {
	JetStream jetstream.JetStream
	// Shared says that other controllers may use the same JetStream.
	Shared bool
	// InCharge reports whether no other controller can be leading.
	InCharge func() bool
	// Apply puts findings in force. It calls Follow before it returns.
	Apply  func(*intended.Findings) error
	Faults selfcheck.Reporter
	// Notify is told of each change to the state.
	Notify func(at yangtree.Path, before, after *yangtree.Node)
	Log    *slog.Logger
}

// Surveyor is safe for concurrent use.
type Surveyor struct {
	config    Config
	reports   *reports
	display   *display
	situation atomic.Pointer[situation]
	leading   atomic.Bool
	complain  rate.Sometimes

	// mu is held while the record is read or replaced.
	mu     sync.Mutex
	notes  *store.Notes[discovery.Router]
	record discovery.Record
	// unstored has the routers whose notes may differ from the record, after a write has failed.
	unstored map[string]bool
	// findings are those of the record that are in force.
	findings *intended.Findings
}

// situation is the intent in force, as it was merged with the findings.
type situation struct {
	topology *merge.Topology
	holds    []compile.Hold
	// meshes is that list of the intent.
	meshes *yangtree.Node
}

// Open reads what has been found so far.
func Open(ctx context.Context, c Config) (*Surveyor, error) {
	notes, stored, err := store.OpenNotes[discovery.Router](ctx, c.JetStream, recordNotes)
	if err != nil {
		return nil, err
	}
	s := &Surveyor{
		config:   c,
		reports:  newReports(),
		display:  newDisplay(c.Notify, c.Log),
		complain: rate.Sometimes{Interval: time.Minute},
		notes:    notes,
		record:   withNotes(discovery.Record{}, stored),
		unstored: map[string]bool{},
	}
	s.findings = s.record.Findings()
	return s, nil
}

func withNotes(record discovery.Record, notes map[string]discovery.Router) discovery.Record {
	record = maps.Clone(record)
	maps.Copy(record, notes)
	maps.DeleteFunc(record, func(_ string, r discovery.Router) bool { return r.IsZero() })
	return record
}

// Findings returns those that are stored.
func (s *Surveyor) Findings() *intended.Findings {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.findings
}

// Follow takes the intent's /network container after each change of it or of the findings, with
// what the compiler has made of both. Calls must not overlap.
func (s *Surveyor) Follow(intent *yangtree.Node, topology *merge.Topology, holds []compile.Hold) {
	old := s.situation.Swap(&situation{topology: topology, holds: holds, meshes: intent.Child("meshes")})
	if old == nil || old.topology.Declared != topology.Declared {
		s.reports.expect(topology.Declared, time.Now())
	}
	if old == nil || old.topology != topology {
		s.display.setTopology(topology)
	}
}

// State returns a root that has what was found, and the disagreements.
func (s *Surveyor) State() *yangtree.Node { return s.display.root.Load() }

// CatchUp puts in force what other controllers have stored.
func (s *Surveyor) CatchUp(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	news, err := s.notes.News(ctx)
	if err == nil && len(news) > 0 {
		s.adopt(withNotes(s.record, news))
	}
	return err
}

// adopt puts a record in force.
func (s *Surveyor) adopt(record discovery.Record) {
	s.record = record
	findings := record.Findings()
	if reflect.DeepEqual(findings, s.findings) {
		return
	}
	if err := s.config.Apply(findings); err != nil {
		s.config.Log.Error("cannot use what was found of the topology", "error", err)
		return
	}
	s.findings = findings
}

// Run follows the leader, and shows and reports disagreements, until ctx ends.
func (s *Surveyor) Run(ctx context.Context) {
	var disagreements comparer
	periodic.Run(ctx, followInterval, func() {
		if s.config.Shared && !s.leading.Load() {
			s.warn(ctx, "cannot read what was found of the topology", s.CatchUp(ctx))
		}
		now := time.Now()
		if disagreements.update(s.situation.Load(), s.reports, now) {
			s.display.setDisagreements(disagreements.found)
		}
		if faults, changed := disagreements.faults(s.reports.incomplete(now), now); changed {
			s.config.Faults.SetFaults(selfcheck.Topology, faults)
		}
	})
}

// Lead keeps the record up to date until ctx ends. The intent and the record must have caught up.
func (s *Surveyor) Lead(ctx context.Context) {
	s.leading.Store(true)
	defer s.leading.Store(false)
	var (
		// seen and used are the versions of the reports at the last look, and in the record.
		seen, used uint64
		updated    time.Time
		// waiting says that the passing of time may change the record.
		waiting = true
	)
	periodic.Run(ctx, lookInterval, func() {
		now, version := time.Now(), s.reports.version.Load()
		overdue := now.Sub(updated) >= longestGathering
		due := version != used && (version == seen || overdue) || waiting && overdue
		seen = version
		if !due || !s.config.InCharge() {
			return
		}
		evidence, temporary := s.reports.take(now)
		err := s.update(ctx, evidence)
		s.warn(ctx, "cannot store what was found of the topology", err)
		used, updated, waiting = version, time.Now(), temporary || err != nil
	})
}

// update stores the next record, and puts it in force.
func (s *Surveyor) update(ctx context.Context, evidence discovery.Evidence) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	next := discovery.Update(s.record, s.situation.Load().topology.Declared, evidence)
	changed := maps.Clone(s.unstored)
	for _, record := range [...]discovery.Record{s.record, next} {
		for name := range record {
			if !reflect.DeepEqual(s.record[name], next[name]) {
				changed[name] = true
			}
		}
	}
	if len(changed) == 0 {
		return nil
	}
	writes, ctx := errgroup.WithContext(ctx)
	writes.SetLimit(writesAtOnce)
	for name := range changed {
		writes.Go(func() error { return s.notes.Put(ctx, name, next[name]) })
	}
	if err := writes.Wait(); err != nil {
		s.unstored = changed
		return err
	}
	clear(s.unstored)
	s.adopt(next)
	return nil
}

func (s *Surveyor) warn(ctx context.Context, message string, err error) {
	if err != nil && ctx.Err() == nil {
		s.complain.Do(func() { s.config.Log.Warn(message, "error", err) })
	}
}
