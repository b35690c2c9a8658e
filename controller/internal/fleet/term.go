package fleet

import (
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
)

// ledgerNotes lists the routers that may hold config of ours.
const ledgerNotes = "routers"

func openLedger(ctx context.Context, js jetstream.JetStream) (*store.Notes[reconcile.Target], map[string]reconcile.Target, error) {
	return store.OpenNotes[reconcile.Target](ctx, js, ledgerNotes)
}

// Term pushes the wanted config while this controller leads.
type Term struct {
	fleet      *Fleet
	reconciler *reconcile.Reconciler
	// configured are the routers that the ledger had when the term began.
	configured map[string]reconcile.Target
	pushes     *pushLog
	rivals     rivalWatch
}

// OpenTerm reads which routers earlier terms have configured. It touches none before Start.
// The Term must be closed.
func (f *Fleet) OpenTerm(ctx context.Context) (*Term, error) {
	ledger, configured, err := openLedger(ctx, f.config.JetStream)
	if err != nil {
		return nil, err
	}
	pushes, err := openPushLog(ctx, f.config.JetStream)
	if err != nil {
		return nil, err
	}
	reconciler := reconcile.New(reconcile.Config{
		Dial:     f.dial,
		Ledger:   ledger,
		InCharge: f.config.Lease.Held,
		Flooded:  f.config.Flooded,
		Pushing:  pushes.record,
		Report: func(node string, s syncstate.Status) {
			f.config.Monitor.Synced(node, s)
			f.config.Peers.Report(node, s)
		},
		Log: f.config.Log,
	})
	return &Term{fleet: f, reconciler: reconciler, configured: configured, pushes: pushes, rivals: rivalWatch{name: f.config.Name, reconciler: reconciler}}, nil
}

// ID is how the term's marks on the agents are known to a rival.
func (t *Term) ID() string { return t.reconciler.ID() }

// ResetRivals replaces what an earlier term reported of rivals. WasOpen says that an
// incident about one is still open, which must not close before the rival could show again.
func (t *Term) ResetRivals(wasOpen bool) {
	if wasOpen {
		t.rivals.undecidedUntil = time.Now().Add(reconcile.ChallengePatience)
	}
	t.fleet.config.Monitor.SetFaults(selfcheck.RivalController, t.rivals.faults())
}

// WatchRivals reports other controllers that want the same routers, until ctx ends.
func (t *Term) WatchRivals(ctx context.Context) {
	selfcheck.Follow(ctx, t.fleet.config.Monitor, selfcheck.RivalController, t.rivals.faults)
}

// Start brings every router to its wanted config, and keeps it there until Close.
func (t *Term) Start() {
	f := t.fleet
	f.mu.Lock()
	defer f.mu.Unlock()
	f.reconciler.Store(t.reconciler)
	// The agents come first, since they show whether another controller is at work.
	for _, foreign := range []bool{false, true} {
		for _, r := range f.routers {
			if r.Target.Foreign() == foreign {
				t.reconciler.Want(r.Target, r.Config, r.Revision)
			}
		}
	}
}

// WithdrawUnmanaged takes our config off the routers that left the intent before this
// term. It follows Start.
func (t *Term) WithdrawUnmanaged() {
	t.fleet.mu.Lock()
	defer t.fleet.mu.Unlock()
	for _, target := range t.configured {
		t.reconciler.Resume(target)
	}
}

// Close stops the pushing, and leaves the routers as they are.
func (t *Term) Close() {
	t.fleet.mu.Lock()
	t.fleet.reconciler.Store(nil)
	t.fleet.mu.Unlock()
	t.reconciler.Close()
}
