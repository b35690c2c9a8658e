package leadership

import (
	"context"
	"log/slog"
	"sync"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/fleet"
	"github.com/pathpulse/pathpulse/controller/internal/incident"
	"github.com/pathpulse/pathpulse/controller/internal/live"
	"github.com/pathpulse/pathpulse/controller/internal/peers"
	"github.com/pathpulse/pathpulse/controller/internal/replay"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
)

// Duties are what a controller does only while it leads.
type Duties struct {
	Intent   Intent
	Survey   Survey
	Monitor  Monitor
	Fleet    *fleet.Fleet
	Recorder incident.RecorderConfig
	Replay   replay.DriverConfig
	// SetRole tells the other controllers whether this one leads.
	SetRole func(peers.Role)
	// TermID returns the lease's number for the term.
	TermID func() uint64
	Log    *slog.Logger
}

// Intent is the log of commits.
type Intent interface {
	CatchUp(ctx context.Context) error
	History() []datastore.Revision
}

// Survey finds the topology.
type Survey interface {
	CatchUp(ctx context.Context) error
	Lead(ctx context.Context)
}

// Monitor diagnoses from Lead to StandBy.
type Monitor interface {
	selfcheck.Reporter
	incident.Tracker
	Lead(recorder live.Recorder, idPrefix string, stored []correlate.Incident)
	StandBy()
}

// Lead takes up what the last leader stored, and then pushes, diagnoses and records until ctx ends.
func (d Duties) Lead(ctx context.Context) error {
	defer d.SetRole(peers.Standby)
	if err := d.Intent.CatchUp(ctx); err != nil {
		return err
	}
	if err := d.Survey.CatchUp(ctx); err != nil {
		return err
	}
	routers, err := d.Fleet.OpenTerm(ctx)
	if err != nil {
		return err
	}
	defer routers.Close()
	recorder, past, err := incident.OpenRecorder(ctx, d.Recorder)
	if err != nil {
		return err
	}
	d.SetRole(peers.Leader)

	// The first diagnosis must not see the faults of an earlier term, and must know that a replay is owed.
	d.Monitor.SetFaults(selfcheck.Webhook, recorder.WebhookFaults())
	routers.ResetRivals(past.HasOpen(selfcheck.RivalController))
	replayer := replay.NewDriver(d.Replay, recorder, routers)
	d.Monitor.Lead(recorder, past.IDPrefix, past.Incidents)

	// Without any commit the intent is lost, and the routers that it had have not left it.
	intentKnown := len(d.Intent.History()) > 0
	routers.Start()
	if intentKnown {
		routers.WithdrawUnmanaged()
	}
	d.Log.Info("in charge of the routers", "term", d.TermID(), "id", routers.ID())

	recording, stopRecording := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() { recorder.Run(recording) })
	running.Go(func() { recorder.TakeIn(ctx, d.Monitor) })
	running.Go(func() { replayer.Run(ctx) })
	running.Go(func() { d.Survey.Lead(ctx) })
	running.Go(func() { routers.WatchRivals(ctx) })
	running.Go(func() { selfcheck.Follow(ctx, d.Monitor, selfcheck.Webhook, recorder.WebhookFaults) })

	<-ctx.Done()
	// The monitor stops first, so that the recorder has all that was ever shown.
	d.Monitor.StandBy()
	stopRecording()
	running.Wait()
	return nil
}
