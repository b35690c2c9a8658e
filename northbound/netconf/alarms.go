package netconf

import (
	"context"

	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/nats/history"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// alarms picks the changes of alarms out of those of incidents, for one subscriber.
type alarms struct {
	// open holds the alarms of the open incidents that it has seen.
	open map[string]alarm.Alarm
	// listed reports whether an incident has ever raised its alarm.
	listed func(id string) bool
}

func (s *server) newAlarms(ctx context.Context) alarms {
	return alarms{open: map[string]alarm.Alarm{}, listed: func(id string) bool {
		root, err := s.Store.Read(ctx, alarm.Path(id), yangtree.StateOnly)
		return err != nil || root.At(alarm.Path(id)) != nil
	}}
}

// contents returns the alarm-notification of RFC 8632 that a record gives rise to.
func (all alarms) contents(record history.Record) []*xmltree.Element {
	in := record.Incident
	if in == nil {
		return nil
	}
	a, seen := all.open[in.ID]
	if !seen && (len(in.SilencedBy) == 0 || all.listed(in.ID)) {
		// It may have been raised before the subscription began. A clear too many
		// does no harm, and one too few does.
		a.Severity = "indeterminate"
	}
	a, changed := a.Follow(in, record.Stored)
	if all.open[in.ID] = a; !in.Closed.IsZero() {
		delete(all.open, in.ID)
	}
	if !changed {
		return nil
	}
	severity := string(a.Severity)
	if a.Cleared {
		severity = "cleared"
	}
	e := xmltree.New("alarm-notification", xmltree.Leaf("resource", in.ID),
		xmltree.Leaf("alarm-type-id", alarm.Module+":"+alarm.Type).Bind(alarm.Module, ourSpace+alarm.Module), xmltree.Leaf("alarm-type-qualifier", ""))
	e.Add(leaves("root-cause-resource", a.Suspects)...)
	e.Add(timestamp("time", a.Changed), xmltree.Leaf("perceived-severity", severity), xmltree.Leaf("alarm-text", a.Text))
	return []*xmltree.Element{e.In(ietfSpace + "ietf-alarms")}
}
