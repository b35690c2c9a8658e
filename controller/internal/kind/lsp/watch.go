package lsp

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/internal/network"
)

// watcher is the kind's part in a monitor.
type watcher struct {
	monitor.Parts
	sessionIndex
	byName paths.ByName
	rows   *view.Table[row]
	// figures is by the name of a path.
	figures view.Notes[string, view.Figures]
}

// path is an LSP, or a further one of its paths.
type path struct {
	paths.Path
	watcher *watcher
	spec    *Spec
	sources *routes.Sources
	reverse reverseState
	// group is nil if the LSP can have only one path. All its paths share it.
	group *group
	// shown is the LSP's row in the view. Only its first path has one.
	shown *row
}

// reverseState is what became of an LSP's reverse path.
type reverseState struct {
	lsp    string
	status bus.ReverseStatus
}

func newWatcher(parts monitor.Parts) paths.Kind {
	w := &watcher{Parts: parts, sessionIndex: newSessionIndex(), byName: paths.ByName{Table: parts.Paths, Kind: network.LSP}}
	w.rows = w.newRows(parts.View)
	return w
}

func (w *watcher) find(name string) *path { return paths.Find[*path](w.Paths, network.LSPID(name)) }

func (w *watcher) newPath(name string, spec *Spec) *path {
	p := &path{watcher: w, spec: spec}
	near, far := w.endsOf(name, spec)
	p.Init(p, near, far)
	p.Turn, p.Echoed = spec.turn(), spec.RoundTrip != nil
	p.Traceable = true
	p.Routed = spec.Kernel
	p.sources = w.Routes.Track(&p.Path)
	return p
}

// Set implements paths.Kind.
func (w *watcher) Set(name string, entry intended.Entry, now time.Time) {
	spec, _ := entry.(*Spec)
	p := w.find(name)
	if p != nil && (spec == nil || p.isMember() || spec.Ingress != p.Ingress || spec.Egress != p.Egress || spec.Mesh != p.spec.Mesh || spec.turn() != p.Turn) {
		w.remove(p)
		p = nil
	}
	if spec == nil {
		return
	}
	if p == nil {
		p = w.newPath(name, spec)
	}
	if spec.Multipath != p.spec.Multipath || spec.Kernel != p.spec.Kernel {
		w.endGroup(p)
	}
	p.spec = spec
	p.Routed = spec.Kernel
	if p.group == nil && (spec.Multipath || spec.Kernel) {
		p.group = &group{first: p}
	}
	p.HasMembers = p.group != nil
	p.group.follow(spec, now)

	w.Paths.Place(&p.Path, &spec.Path, now)
	method := spec.method()
	method.Given = len(spec.Hops) > 0
	p.sources.Configure(method, now)
	for s := range w.byBinding.All(nameAt{p.Far.Node, name}) {
		w.Paths.Touch(s)
	}
}

func (w *watcher) remove(p *path) {
	w.Paths.Remove(&p.Path)
	p.sources.Close()
	if p.isMember() {
		delete(p.group.members, p.ID.Name)
		p.group.first.show()
		return
	}
	w.endGroup(p)
	w.rows.Put(view.RowKey{Name: p.ID.Name}, nil)
}

// Join works out both ends of a path, and its state from them.
func (p *path) Join(now time.Time) {
	if p.group != nil && !p.isMember() {
		p.watcher.syncMembers(p.group, now)
	}
	wasUp := p.Status == correlate.Up
	if p.IsRoundTrip() {
		p.joinRoundTrip(now)
	} else {
		p.joinSessions(now)
	}
	if !wasUp && p.Status == correlate.Up {
		p.sources.ScheduleTrace(now)
	}
	if p.isMember() {
		p.group.first.show()
	} else {
		p.show()
	}
}

// joinSessions is Join's part for a path that is watched by BFD.
func (p *path) joinSessions(now time.Time) {
	ends := p.showEnds()
	p.sources.Follow(ends, p.group.size() > 1, now)
	p.followReverse(ends.Reverse(), now)
	p.Observation.Join(ends, ends.Direction(), now)
}

// showEnds finds the path's sessions, and shows them under its name.
func (p *path) showEnds() correlate.Ends {
	table := p.watcher.Paths
	in := p.Near.Session()
	ingress := table.Describe(&p.Path, &p.Near, in)
	egress := table.Describe(&p.Path, &p.Far, p.watcher.findEgress(p, in))
	table.ShowEnd(&p.Near, ingress)
	if p.Far.Node.Polled() {
		// RFC 9314 has no state for an egress, so it counts only while its router cannot be polled.
		table.ShowEnd(&p.Far, nil)
		return table.Ends(ingress, table.Unreachable(&p.Far))
	}
	table.ShowEnd(&p.Far, egress)
	return table.Ends(ingress, egress)
}

// followReverse keeps what was known while neither end says anything of the reverse path.
func (p *path) followReverse(reported bus.Reverse, now time.Time) {
	if reported.Status == "" && len(p.spec.Returns) > 0 {
		return
	}
	back := p.spec.reportedReturn(reported)
	p.reverse = reverseState{back.LSP, reported.Status}
	if reported.Status != bus.ReverseInUse {
		back.Hops = nil
	}
	p.watcher.Paths.SetBack(&p.Path, back.Hops, now)
}
