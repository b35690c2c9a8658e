package incident

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/store"
)

// announceRestore opens and closes an incident, if the next term is the first since a restore.
// The webhooks may have been told of incidents that the backup lacks, and nothing else knows those.
//
// It hands both changes in before that term is counted, so a crash neither loses nor repeats them.
func announceRestore(ctx context.Context, js jetstream.JetStream, terms *Terms) error {
	backupTime := terms.notes.BackupTime()
	if backupTime.IsZero() || terms.Latest() == terms.counted {
		return nil
	}
	inbox, _, err := store.OpenNotes[Record](ctx, js, handedInNotes)
	if err != nil {
		return err
	}
	// No other incident has the number zero.
	id := IDPrefix(terms.Latest()+1) + "0"
	cause := fmt.Sprintf("The controller was restored from a backup of %s, so it sends no closing for incidents that opened since then, with the letters %s to %s; close them by hand, unless the original controller still runs",
		backupTime.Format(time.RFC3339), IDPrefix(terms.counted), IDPrefix(terms.Latest()))

	now := time.Now()
	opening := Record{Incident: correlate.NewSelfIncident(id, selfcheck.Key{Topic: selfcheck.Restore}, cause, now), Change: id + "-opened"}
	message := opening.Message()
	opening.Alarm, _ = opening.Alarm.Follow(&message, now)
	for _, record := range []Record{opening, opening.Closing(now)} {
		if err := inbox.Put(ctx, record.Change, record); err != nil {
			return err
		}
	}
	return nil
}
