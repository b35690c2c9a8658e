package cli

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"time"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// event is one line of watch.
type event struct {
	name  string
	text  string
	entry *yangtree.Node
	// extra holds members for JSON and YAML that the entry may lack.
	extra record
}

func (e event) write(w io.Writer, output render.Format, now time.Time) error {
	if output == render.FormatTable {
		_, err := fmt.Fprintf(w, "%s  %s\n", now.Format("15:04:05.000"), render.Printable(e.text))
		return err
	}
	r, err := recordOf(e.entry, e.extra)
	if err != nil {
		return err
	}
	r["event"], r["time"] = e.name, now.UTC().Format(time.RFC3339Nano)
	return output.EncodeItem(w, r)
}

// eventsBetween returns what is worth a line among the differences of two roots.
func eventsBetween(before, after *yangtree.Node) []event {
	var events []event
	for old, now := range yangtree.ChangedEntries(before.At(sessionsPath), after.At(sessionsPath)) {
		if e, ok := sessionEvent(old, now); ok {
			events = append(events, e)
		}
	}
	for old, now := range yangtree.ChangedEntries(before.At(incidentsPath), after.At(incidentsPath)) {
		if e, ok := incidentEvent(old, now); ok {
			events = append(events, e)
		}
	}
	return events
}

func sessionEvent(old, now *yangtree.Node) (event, bool) {
	e := event{entry: cmp.Or(now, old), extra: maps.Clone(sessionAlways)}
	differs := func(name string) bool { return leaf(old, name) != leaf(now, name) }
	what := leaf(now, "state")
	switch {
	case now == nil:
		e.name, what = "session-removed", "removed"
	case old == nil:
		e.name, what = "session-added", "added, "+what
	case differs("state"):
		e.name, what = "session-changed", leaf(old, "state")+" -> "+what
	case differs("down-count"):
		// It fell and recovered unseen, as while we were disconnected.
		e.name, what = "session-changed", fmt.Sprintf("%s, down-count now %s", what, leaf(now, "down-count"))
	case differs("reason"):
		e.name, what = "session-changed", "still "+what
	default:
		return event{}, false
	}
	if e.name == "session-changed" {
		e.extra["previous-state"] = leaf(old, "state")
	}
	e.text = fmt.Sprintf("session %s at %s (%s): %s", leaf(e.entry, "name"), leaf(e.entry, "node"), leaf(e.entry, "kind"), what)
	if trouble := sessionTrouble(now); trouble != "" {
		e.text += " (" + trouble + ")"
	}
	return e, true
}

func incidentEvent(old, now *yangtree.Node) (event, bool) {
	var verb string
	switch {
	case isOpen(now) && isOpen(old):
		verb = "changed"
	case isOpen(now):
		verb = "opened"
	case isOpen(old), old == nil:
		verb = "closed"
	default:
		// A closed incident has aged out of the list.
		return event{}, false
	}
	entry := cmp.Or(now, old)
	text := fmt.Sprintf("incident %s %s: %s", leaf(entry, "id"), verb, leaf(entry, "summary"))
	text += ratingNote("severity", old, entry) + ratingNote("traffic", old, entry)
	if down := timeDown(entry); down != "" {
		text += " [down for " + down + "]"
	}
	if suspects := entry.Child("suspects").Values(); len(suspects) > 0 {
		text += " [suspects: " + render.FirstFew(suspects) + "]"
	}
	if names := impact(entry); len(names) > 0 {
		text += " [impact: " + render.FirstFew(names) + "]"
	}
	return event{name: "incident-" + verb, text: text, entry: entry, extra: incidentAlways}, true
}

// ratingNote shows a leaf of an incident, and what it was if it has changed while that is open.
func ratingNote(name string, old, now *yangtree.Node) string {
	was, is := leaf(old, name), leaf(now, name)
	switch {
	case is == "":
		return ""
	case isOpen(old) && isOpen(now) && was != "" && was != is:
		return fmt.Sprintf(" [%s: %s -> %s]", name, was, is)
	}
	return fmt.Sprintf(" [%s: %s]", name, is)
}
