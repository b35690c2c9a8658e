package monitor_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

// narrator writes the lines of a script that begin with >.
type narrator struct {
	lines []string
	// told counts the publications so far, and last has the latest of each incident.
	told int
	last map[string]correlate.Incident
}

// clockTime writes a time as scripts do.
func clockTime(t time.Time) string {
	return strconv.FormatFloat(float64(t.Sub(epoch).Milliseconds())/1000, 'f', -1, 64) + "s"
}

func (n *narrator) say(at, format string, args ...any) {
	n.lines = append(n.lines, fmt.Sprintf("%-7s > ", at)+fmt.Sprintf(format, args...))
}

func (n *narrator) take() []string {
	lines := n.lines
	n.lines = nil
	return lines
}

// follow tells of the publications that are new.
func (n *narrator) follow(published []publication) {
	if n.last == nil {
		n.last = map[string]correlate.Incident{}
	}
	for _, p := range published[n.told:] {
		n.tell(p, n.last[p.ID])
		n.last[p.ID] = p.Incident
	}
	n.told = len(published)
}

// tell shows an incident whole, unless its diagnosis is what it was before.
func (n *narrator) tell(p publication, before correlate.Incident) {
	headline := p.ID + " " + happening(p, before) + times(p, before)
	whole := diagnosis(p.Incident)
	if slices.Equal(whole, diagnosis(before)) {
		if !p.revision && p.Closed.IsZero() && before.Closed.IsZero() {
			headline += ", with the same diagnosis"
		}
		n.say(clockTime(p.at), "%s", headline)
		return
	}
	n.say(clockTime(p.at), "%s: %s", headline, whole[0])
	for _, text := range whole[1:] {
		n.say("", "  %s", text)
	}
}

func happening(p publication, before correlate.Incident) string {
	isOpen, wasOpen := p.Closed.IsZero(), before.Closed.IsZero()
	switch {
	case p.revision:
		return "is quietly corrected"
	case before.ID == "" && isOpen:
		return "opens"
	case before.ID == "":
		return "is found closed"
	case isOpen && wasOpen:
		return "is updated"
	case isOpen:
		return "reopens"
	case wasOpen:
		return "closes"
	}
	return "is corrected"
}

// times gives those of an incident's times that are neither the present nor known already.
func times(p publication, before correlate.Incident) string {
	var parts []string
	if !p.Opened.Equal(before.Opened) && (before.ID != "" || !p.Opened.Equal(p.at)) {
		parts = append(parts, "from "+clockTime(p.Opened))
	}
	if !p.Closed.IsZero() && !p.Closed.Equal(p.at) {
		parts = append(parts, "until "+clockTime(p.Closed))
	}
	if p.Flaps != before.Flaps {
		parts = append(parts, fmt.Sprint("flaps ", p.Flaps))
	}
	if parts == nil {
		return ""
	}
	return " (" + strings.Join(parts, ", ") + ")"
}

// diagnosis returns an incident's kind and suspects, its summary, and its impact if it has any. One
// that tells of traffic also shows its severity.
func diagnosis(in correlate.Incident) []string {
	lines := []string{fmt.Sprintf("%s, suspects %v", in.Kind, in.Suspects), in.Summary}
	message := in.Message()
	if message.Traffic != "" {
		lines[0] += fmt.Sprintf(", %s, traffic %s", message.Severity, message.Traffic)
	}
	var impact []string
	add := func(label string, names []string) {
		if len(names) > 0 {
			impact = append(impact, fmt.Sprint(label, " ", names))
		}
	}
	add("down", downPaths(in))
	add("affected", message.Affected)
	add("return lost", slices.Concat(in.Message().ReturnLost, in.Message().ReturnLostTails))
	add("rerouted", message.Rerouted)
	add("unprotected", message.Unprotected)
	add("silenced by", in.SilencedBy)
	if impact != nil {
		lines = append(lines, strings.Join(impact, ", "))
	}
	return lines
}
