// Package alarm says what an incident means as an alarm of RFC 8632. The alarm
// list and the notifications both follow it, and so they agree.
package alarm

import (
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Every alarm has the type Module:Type, with no qualifier. Its resource is the id
// of its incident, which is all that stays the same while that is refined.
const (
	Module = "pathpulse-alarms"
	Type   = "incident"
)

// Severity is one of RFC 8632, by its name there.
type Severity string

// The severities in use.
const (
	Minor    Severity = "minor"
	Major    Severity = "major"
	Critical Severity = "critical"
)

// Alarm is the alarm of one incident. It is zero until it is first raised.
type Alarm struct {
	// Severity stays as it was when the alarm clears.
	Severity Severity  `json:"severity"`
	Cleared  bool      `json:"cleared,omitzero"`
	Created  time.Time `json:"created"`
	Raised   time.Time `json:"raised"`
	Changed  time.Time `json:"changed"`
	Text     string    `json:"text"`
	// Suspects are the incident's, which is stored with them.
	Suspects []string `json:"-"`
}

// Path returns where an incident's alarm is listed.
func Path(id string) yangtree.Path {
	return yangtree.Path{{Name: "alarms"}, {Name: "alarm-list"}}.Child("alarm", "resource", id, "alarm-type-id", Type, "alarm-type-qualifier", "")
}

// Active reports whether the alarm is raised and not cleared.
func (a Alarm) Active() bool { return a.Severity != "" && !a.Cleared }

// Follow returns the alarm after a change to its incident, and whether it changed.
func (a Alarm) Follow(in *bus.Incident, now time.Time) (_ Alarm, changed bool) {
	was := a
	switch open := in.Closed.IsZero(); {
	case open && len(in.SilencedBy) == 0:
		a.Severity, a.Cleared, a.Text = IncidentSeverity(in), false, in.Summary
	case !a.Active():
		return a, false
	case open:
		a.Cleared, a.Text = true, "Silenced by maintenance of "+list(in.SilencedBy)+". "+in.Summary
	default:
		a.Cleared, a.Text = true, in.Summary
	}
	a.Suspects = in.Suspects
	if a.Severity == was.Severity && a.Cleared == was.Cleared && a.Text == was.Text && slices.Equal(a.Suspects, was.Suspects) {
		return a, false
	}
	if a.Changed = now; !was.Active() {
		a.Raised = now
	}
	if was.Severity == "" {
		a.Created = now
	}
	return a, true
}

// SeverityOf returns the severity of an incident whose traffic is not known. Only one of the kind monitor has a topic.
func SeverityOf(kind, topic string, hasPaths bool) Severity {
	switch {
	case kind == "link", kind == "node", kind == "risk-group":
		return Critical
	case topic == "bus", topic == "store": // Any fault could pass unseen.
		return Critical
	case kind == "return-path", kind == "bootstrap", kind == "agent" && !hasPaths:
		return Minor
	}
	return Major
}

// IncidentSeverity returns an incident's own, or else SeverityOf: not all in the history have one.
func IncidentSeverity(in *bus.Incident) Severity {
	if in.Severity != "" {
		return Severity(in.Severity)
	}
	return SeverityOf(in.Kind, in.Topic, len(in.LSPs)+len(in.Trees)+len(in.Pseudowires) > 0)
}

func list(names []string) string {
	const shown = 3
	if len(names) > shown {
		return strings.Join(names[:shown], ", ") + " and more"
	}
	return strings.Join(names, ", ")
}
