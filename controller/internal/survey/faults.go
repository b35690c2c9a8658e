package survey

import (
	"fmt"
	"reflect"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/discovery"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// grace is how long a disagreement lasts before it is an incident. The two ends of a link
	// are never changed at the same moment.
	grace = 5 * time.Second
	// maxListed bounds those that the incident lists.
	maxListed = 50
)

// comparer follows the disagreements between the intent and the routers.
type comparer struct {
	// situation and version are what found and lines follow from.
	situation *situation
	version   uint64

	found []discovery.Disagreement
	// lines has them in words, and then the entries on hold. since has when each was first seen.
	lines []string
	since map[string]time.Time

	reported    []selfcheck.Fault
	hasReported bool
}

// update compares again if anything is new, and reports whether it did.
func (c *comparer) update(s *situation, r *reports, now time.Time) bool {
	version := r.version.Load()
	if s == c.situation && version == c.version {
		return false
	}
	c.situation, c.version = s, version
	c.found = discovery.Compare(s.topology, readMeshes(s.meshes), r.latest(now))

	c.lines = nil
	for _, d := range c.found {
		c.lines = append(c.lines, fmt.Sprintf("%s %s: %s", d.Subject, d.Name, d.Text))
	}
	for _, hold := range s.holds {
		if isOverdue(s, hold) {
			c.lines = append(c.lines, hold.Reason+" (it is not monitored meanwhile)")
		}
	}
	since := map[string]time.Time{}
	for _, line := range c.lines {
		since[line] = now
		if first, known := c.since[line]; known {
			since[line] = first
		}
	}
	c.since = since
	return true
}

// isOverdue is false while an entry waits for something that is told of in its own right, such
// as an agent that has never been heard.
func isOverdue(s *situation, hold compile.Hold) bool {
	return !hold.Waits || s.topology.Heard(hold.Node) && len(s.topology.Findings.Nodes[hold.Node].Candidates) == 0
}

func readMeshes(list *yangtree.Node) (meshes []discovery.Mesh) {
	for entry := range list.Entries() {
		meshes = append(meshes, discovery.Mesh{Name: entry.Child("name").Value(), Nodes: entry.Child("nodes").Values(), Family: entry.Child("family").Value()})
	}
	return meshes
}

// faults returns the one fault that all disagreements make, if any, and whether that is news.
// Incomplete says that some agents have yet to report.
func (c *comparer) faults(incomplete bool, now time.Time) (faults []selfcheck.Fault, changed bool) {
	var lasting []string
	for _, line := range c.lines {
		if now.Sub(c.since[line]) >= grace {
			lasting = append(lasting, line)
		}
	}
	switch {
	case incomplete || len(lasting) == 0 && len(c.lines) > 0:
		faults = []selfcheck.Fault{{Unknown: true}}
	case len(lasting) > 0:
		faults = []selfcheck.Fault{describe(lasting)}
	}
	for _, d := range c.found {
		if d.Subject == discovery.AboutLink && len(faults) > 0 {
			faults[0].Misdescribed = append(faults[0].Misdescribed, d.Name)
		}
	}
	changed = !c.hasReported || !reflect.DeepEqual(faults, c.reported)
	c.reported, c.hasReported = faults, true
	return faults, changed
}

func describe(lines []string) selfcheck.Fault {
	if len(lines) == 1 {
		return selfcheck.Fault{Cause: "The intent disagrees with the routers about " + lines[0]}
	}
	fault := selfcheck.Fault{Cause: fmt.Sprintf("The intent disagrees with the routers in %d places, first about %s", len(lines), lines[0])}
	for _, line := range lines[:min(len(lines), maxListed)] {
		fault.Evidence = append(fault.Evidence, "About "+line)
	}
	return fault
}
