package tree

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/controller/internal/multimap"
)

// watcher is the kind's part in a monitor.
type watcher struct {
	monitor.Parts
	figures view.FigureTable
	trees   map[string]*tree

	// byTree finds a node's sessions as a tail of a tree, and its records as the head.
	byTree multimap.Map[treeAt, *paths.Session]
	// records holds the heads' records of their tails.
	records map[record]*paths.Session
	// joining holds the record of the tail that is being joined.
	joining bus.Session
	// incidents has the open ones that list tails, by id.
	incidents map[string]openIncident
}

type treeAt struct {
	node *paths.Node
	tree string
}

type record struct {
	treeAt
	tail netip.Addr
}

// tree is a monitored tree.
type tree struct {
	*Spec
	head  paths.End
	tails map[string]*tailPath // by node
	// byAddress finds a tail by how the head knows it.
	byAddress map[netip.Addr]*tailPath
	routes    *routes.Tree
}

// tailPath is the path to one tail. Its tree shows the head's session.
type tailPath struct {
	paths.Path
	watcher *watcher
	tree    *tree
	spec    *Tail
	// witness is set while the tail is down.
	witness witness
	// leftover is a record of a failure that the head had before the tail was added, and that does not count.
	leftover *report.Report
	// awaitsHead and awaitsTail say that the next heartbeat from there may change the verdict.
	awaitsHead, awaitsTail bool

	// answersBy is set while the tail answers the head, and hasAnswered once it ever has.
	answersBy   bus.Answers
	hasAnswered bool
	// timeout is how long the head takes to find that it has stopped.
	timeout time.Duration
	wayBack wayBack
	// unheardSince is set while its agent says that it is up, and the head that it does not answer.
	unheardSince time.Time
	// lastDown is when it was last seen to be down.
	lastDown time.Time
	// hadAgent says that its node was managed at the last join. agentLeft is when that ended, until it
	// has answered without one.
	hadAgent  bool
	agentLeft time.Time
}

func newWatcher(parts monitor.Parts) paths.Kind {
	w := &watcher{Parts: parts, trees: map[string]*tree{}, records: map[record]*paths.Session{}, figures: newFigures(parts.View)}
	w.incidents = map[string]openIncident{}
	w.Incidents.OnChange(w.followIncident)
	return w
}

// Set implements paths.Kind.
func (w *watcher) Set(name string, entry intended.Entry, now time.Time) {
	spec, _ := entry.(*Spec)
	t := w.trees[name]
	if t != nil && (spec == nil || spec.Head != t.Head) {
		w.removeTree(t)
		t = nil
	}
	if spec == nil {
		return
	}
	if t == nil {
		t = &tree{head: w.Paths.End(spec.Head, bus.MultipointHead, name)}
		w.trees[name] = t
	}

	old := t.tails
	if t.Spec != nil && t.Polls != spec.Polls {
		for _, p := range old {
			w.Paths.Rejoin(&p.Path)
		}
	}
	t.Spec = spec
	t.tails = map[string]*tailPath{}
	t.byAddress = map[netip.Addr]*tailPath{}
	for i, tail := range spec.Tails {
		p := old[tail.Egress]
		delete(old, tail.Egress)
		if p == nil {
			p = &tailPath{watcher: w, tree: t}
			p.Init(p, paths.End{Node: t.head.Node}, w.Paths.End(tail.Egress, bus.MultipointTail, name))
			p.Multipoint = true
			if r := w.records[record{treeAt{t.head.Node, name}, tail.Address}]; r != nil && r.Reason == bus.PeerDown {
				p.leftover = r.Report
			}
		}
		was := p.spec
		p.spec = &spec.Tails[i]
		t.tails[tail.Egress] = p
		t.byAddress[tail.Address] = p
		if was != nil && was.derived == tail.derived {
			continue // Its router is sent nothing.
		}
		if was != nil {
			w.showTail(p) // Its group may have changed.
		}
		w.Paths.Place(&p.Path, &p.spec.Path, now)
		w.touchSessions(p.Far.Node, name)
	}
	for _, p := range old {
		w.removeTail(p)
	}
	if len(t.tails) == 0 {
		w.Paths.ShowEnd(&t.head, nil)
	}
	w.trackRoutes(t, now)
	w.touchSessions(t.head.Node, name)
	w.showTreeSoon(t)
}

func (w *watcher) touchSessions(n *paths.Node, tree string) {
	for s := range w.byTree.All(treeAt{n, tree}) {
		w.Paths.Touch(s)
	}
}

func (w *watcher) removeTree(t *tree) {
	for _, p := range t.tails {
		w.removeTail(p)
	}
	w.Paths.ShowEnd(&t.head, nil)
	t.routes.Close()
	delete(w.trees, t.Name)
	w.hideTree(t)
}

func (w *watcher) removeTail(p *tailPath) {
	w.Paths.Remove(&p.Path)
	w.hideTail(p)
}

// Join works out what the tail and the head say, and the path's state from that.
func (t *tailPath) Join(now time.Time) {
	w, head := t.watcher, t.tree.head.Node
	atHead := w.Paths.Describe(&t.Path, &t.tree.head, t.tree.head.Session())
	atTail := w.Paths.Describe(&t.Path, &t.Far, t.findSession())
	w.Paths.ShowEnd(&t.tree.head, atHead)
	w.Paths.ShowEnd(&t.Far, atTail)

	both := w.Paths.Ends(atHead, atTail)
	tail := t.Far.Node
	ends := tailEnds{
		Head: both.Ingress, Tail: both.Egress, Polled: t.tree.Polls && t.spec.Address.IsValid(), Active: t.spec.Active,
		HeadHeard: head.Heard, HeadStalls: head.Stalls(),
		TailHeard: tail.Heard, TailLiveSince: tail.Since, TailSilent: tail.Evidence().Silence != correlate.NotSilent,
	}
	if ends.Head != nil && head.Liveness == agents.Live {
		t.readHead(&ends)
	}

	before := t.row()
	t.follow(&ends, now)
	t.followRoute(ends.Head, ends.Tail, now)
	if t.row() != before {
		w.showTail(t)
		w.showTreeSoon(t.tree)
	}
	if t.awaitsHead || t.Failed() && t.Failure.Confirmed.IsZero() { // That will show that the head is alive.
		head.JoinAtHeartbeat(&t.Path)
	}
	if t.awaitsTail {
		tail.JoinAtHeartbeat(&t.Path)
	}
}

// readHead adds what the head, whose agent is heard, says of this tail alone.
func (t *tailPath) readHead(e *tailEnds) {
	w := t.watcher
	if r := w.records[record{treeAt{t.tree.head.Node, t.tree.Name}, t.spec.Address}]; r != nil && r.Report != t.leftover {
		e.Record = r.Whole(&w.joining)
	}
	switch verdict := e.Head.Verification; {
	case verdict.Result == bus.Mismatch && w.Topology.LoopbackOwner(verdict.Responder) == t.Egress:
		e.Refusal, e.RefusalMayBeOld = verdict, true
	case e.Record != nil && (e.Tail == nil || e.Tail.State == bus.Stale):
		e.Refusal = e.Record.Verification
	}
}

// findSession returns the best of the sessions that the tail has for its tree.
func (t *tailPath) findSession() *paths.Session {
	candidates := slices.Collect(t.watcher.byTree.All(treeAt{t.Far.Node, t.tree.Name}))
	return paths.Newest(slices.DeleteFunc(candidates, func(s *paths.Session) bool { return s.Kind != bus.MultipointTail }))
}
