package peers

import (
	"errors"
	"reflect"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
)

const (
	reportSubject = "pathpulse.store.report"
	repeatReports = 5 * time.Second
)

// report is a syncstate.Status, as the leader sends it.
type report struct {
	Node     string   `json:"node"`
	Revision uint64   `json:"revision"`
	Pending  []string `json:"pending,omitempty"`
	Unlisted int      `json:"unlisted,omitzero"`
	Error    string   `json:"error,omitzero"`
}

func (r report) status() syncstate.Status {
	s := syncstate.Status{Revision: r.Revision, Pending: r.Pending, Unlisted: r.Unlisted}
	if r.Error != "" {
		s.Err = errors.New(r.Error)
	}
	return s
}

// Report is how the leader tells the others of a router.
func (g *Group) Report(node string, s syncstate.Status) {
	r := report{Node: node, Revision: s.Revision, Pending: s.Pending, Unlisted: s.Unlisted}
	if s.Err != nil {
		r.Error = s.Err.Error()
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.reports[node] = r; len(g.peers) > 0 {
		g.send(reportSubject, r)
	}
}

// Forget drops the report on a node that is no longer managed.
func (g *Group) Forget(node string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.reports, node)
}

// Recall passes on a node's report again, since it may have come before the commit that it is about.
func (g *Group) Recall(node string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if r, heard := g.reports[node]; heard && g.self.Role == Standby {
		g.config.Synced(node, r.status())
	}
}

func (g *Group) hearReport(r report) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.self.Role == Standby && !reflect.DeepEqual(r, g.reports[r.Node]) {
		g.reports[r.Node] = r
		g.config.Synced(r.Node, r.status())
	}
}

func (g *Group) repeatReports() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.self.Role == Leader && len(g.peers) > 0 {
		for _, r := range g.reports {
			g.send(reportSubject, r)
		}
	}
}
