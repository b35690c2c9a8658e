//go:build interop && linux

package vm

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

type incident struct {
	ID, Kind, Status, Severity, Cause, Summary, Traffic string
	Suspects, LSPs, Rerouted, Unprotected               []string
	SilencedBy                                          []string `json:"silenced-by"`
	Flaps                                               int
	TimeDown                                            int `json:"time-down"`
}

// event is a line of "pathpulse watch", about an incident or a session.
type event struct {
	incident
	Event                             string
	Time                              time.Time
	Node, Name, State, Reason, Detail string
	line                              []byte
}

func (e event) String() string {
	if e.ID == "" {
		return fmt.Sprintf("%s %s: %s at %s (%s) %s %s %s", e.Time.Format(clock), e.Event, e.Name, e.Node, e.Kind, e.State, e.Reason, e.Detail)
	}
	return fmt.Sprintf("%s %s: %+v", e.Time.Format(clock), e.Event, e.incident)
}

// eventLog reads what "pathpulse watch" has written.
type eventLog struct {
	path   string
	offset int
	events []event
}

func (d *deployment) openEvents() *eventLog {
	return &eventLog{path: filepath.Join(d.noc.Dir, d.path("events"))}
}

// read returns the events since forget.
func (l *eventLog) read(t *testing.T) []event {
	t.Helper()
	text, err := os.ReadFile(l.path)
	rig.Check(t, err)
	for line := range bytes.Lines(text[l.offset:]) {
		if !bytes.HasSuffix(line, []byte("\n")) {
			break
		}
		l.offset += len(line)
		if bytes.HasPrefix(line, []byte("Watching ")) {
			continue
		}
		e := event{line: line}
		if err := json.Unmarshal(line, &e); err != nil {
			t.Errorf("watch has written %q: %v", line, err)
		}
		l.events = append(l.events, e)
	}
	return l.events
}

// forget drops the events that have been read.
func (l *eventLog) forget() { l.events = nil }

// describe returns what explains a failed scenario.
func (m *monitored) describe() string {
	var b strings.Builder
	b.WriteString("\n== events\n")
	last := map[string][]byte{}
	for _, e := range m.events.read(m.t) {
		fmt.Fprintln(&b, e)
		if e.ID != "" {
			last[e.ID] = e.line
		}
	}
	for _, id := range slices.Sorted(maps.Keys(last)) {
		fmt.Fprintf(&b, "== incident %s, with its evidence and timeline\n%s", id, last[id])
	}
	return b.String() + m.deployment.describe()
}

// describe returns the controller's view, and the ends of the logs.
func (d *deployment) describe() string {
	var b strings.Builder
	for _, list := range []string{"nodes", "links", "lsps"} {
		entries, err := rig.ReadWholeList[json.RawMessage](d.client, "/network/"+list)
		fmt.Fprintf(&b, "== %s (error: %v)\n", list, err)
		for _, entry := range entries {
			fmt.Fprintf(&b, "%s\n", entry)
		}
	}
	b.WriteString(d.noc.endOfLog(d.path("log"), 40))
	for _, name := range slices.Sorted(maps.Keys(d.routers)) {
		b.WriteString(d.routers[name].endOfLog(d.path("log"), 20))
	}
	return b.String()
}

func (n *network) describeRouters() string {
	var b strings.Builder
	for _, name := range slices.Sorted(maps.Keys(n.routers)) {
		r := n.routers[name]
		tables, err := r.try("ip route show root 192.0.2.0/24; ip -M route")
		fmt.Fprintf(&b, "== the kernel of %s (error: %v)\n%s%s", name, err, tables, r.endOfLog("frr.log", 5))
	}
	return b.String()
}

func (r router) endOfLog(log string, lines int) string {
	text, err := os.ReadFile(filepath.Join(r.Dir, log))
	all := slices.Collect(strings.Lines(string(text)))
	return fmt.Sprintf("== the end of %s on %s (error: %v)\n%s", filepath.Base(log), r.Name, err, strings.Join(all[max(0, len(all)-lines):], ""))
}
