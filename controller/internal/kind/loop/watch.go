package loop

import (
	"reflect"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/kind/loop/planner"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/internal/network"
)

// watcher is the kind's part in a monitor.
type watcher struct {
	monitor.Parts
	paths.ByName
	plans   map[string]*plan
	rows    *view.Table[row]
	figures view.Notes[string, view.Figures]
}

type plan struct {
	spec  *Spec
	loops map[string]*loop
	// works says that a loop with labels has come back at some time, as far as we or the agent remember.
	works bool
}

// loop is the path of one.
type loop struct {
	paths.Path
	watcher *watcher
	plan    *plan
	spec    *planner.Loop
	shown   *row
}

func newWatcher(parts monitor.Parts) paths.Kind {
	w := &watcher{Parts: parts, ByName: paths.ByName{Table: parts.Paths, Kind: network.PlannedLoop}, plans: map[string]*plan{}}
	w.rows = w.newRows()
	parts.Incidents.OnChange(w.followIncident)
	return w
}

// Set implements paths.Kind. A loop that is as it was keeps all that is known of it.
func (w *watcher) Set(name string, entry intended.Entry, now time.Time) {
	spec, _ := entry.(*Spec)
	p := w.plans[name]
	if p == nil {
		p = &plan{spec: &Spec{}, loops: map[string]*loop{}}
	}
	wanted := map[string]*planner.Loop{}
	if spec != nil && spec.Ingress == p.spec.Ingress {
		for i := range spec.Loops {
			wanted[spec.Loops[i].Name] = &spec.Loops[i]
		}
	}
	for _, l := range p.loops {
		if next := wanted[l.ID.Name]; next == nil || !slices.Equal(next.Hops, l.spec.Hops) {
			w.remove(l, now)
		}
	}
	w.showPlan(name, spec)
	if spec == nil {
		delete(w.plans, name)
		return
	}

	alike := reflect.DeepEqual(spec.Path, p.spec.Path) && spec.AgentLacksIt == p.spec.AgentLacksIt
	p.works = p.works && spec.Ingress == p.spec.Ingress
	p.spec, w.plans[name] = spec, p
	for i := range spec.Loops {
		w.place(p, &spec.Loops[i], alike, now)
	}
}

// place adds a loop, or brings it up to date. Alike says that nothing has changed which all the plan's loops share.
func (w *watcher) place(p *plan, spec *planner.Loop, alike bool, now time.Time) {
	l := p.loops[spec.Name]
	unchanged := l != nil && alike && slices.Equal(l.spec.Labels, spec.Labels)
	if l == nil {
		l = &loop{watcher: w, plan: p}
		end := w.Paths.End(p.spec.Ingress, bus.Loop, spec.Name)
		l.Init(l, end, end)
		p.loops[spec.Name] = l
	}
	l.spec = spec
	l.Properties = correlate.Properties{
		Echoed: true, Turn: correlate.Forwarded,
		Planned: &correlate.PlannedLoop{Plan: p.spec.ID.Name, Routed: spec.Via != "", Likely: spec.Likely, Possible: spec.Possible},
	}
	if unchanged {
		return
	}
	path := p.spec.Path
	path.ID, path.Hops = idOf(spec.Name), spec.Hops
	path.Egress = spec.Hops[len(spec.Hops)-1].To
	w.Paths.Place(&l.Path, &path, now)
	w.Paths.SetBack(&l.Path, network.Reversed(spec.Hops), now)
}

func (w *watcher) remove(l *loop, now time.Time) {
	w.Paths.Remove(&l.Path)
	delete(l.plan.loops, l.ID.Name)
	w.rows.Put(view.RowKey{Name: l.ID.Name}, nil)
	w.showLinks(l.spec.Hops, now)
}

// Join implements paths.Joiner.
func (l *loop) Join(now time.Time) {
	table := l.watcher.Paths
	report := table.Describe(&l.Path, &l.Near, l.Near.Session())
	table.ShowEnd(&l.Near, report)
	ends := table.Ends(report, nil)

	switch in := ends.Ingress; {
	case in.Reason == bus.Absent && l.plan.spec.AgentLacksIt:
		in.Reason, in.Detail = bus.BootstrapFailed, "its agent is too old to send loops"
	case in.State == bus.Up || in.DownCount > 0:
		if len(l.spec.Labels) > 0 && !l.plan.works {
			l.plan.noteWorking(table, now)
		}
	case in.Reason != bus.NoAnswer:
	case !l.plan.works:
		in.Reason = bus.BootstrapFailed // While no labels work, no link is to blame.
	case len(l.spec.Labels) == 0:
		in.Reason = bus.Starting // Many routers send no packet back by the link that it came on.
	}
	was := l.Status
	l.JoinRoundTrip(ends, correlate.Agent{}, now)
	l.Detail = ""
	if l.Status != correlate.Up {
		l.Detail = l.Ingress + ": " + correlate.DescribeEnd(ends.Ingress)
	}
	l.show()
	if l.Status != was {
		l.watcher.showLinks(l.Hops, now)
	}
}

// noteWorking gives the other loops the time to come back too.
func (p *plan) noteWorking(table *paths.Table, now time.Time) {
	p.works = true
	for _, l := range p.loops {
		l.Settled = now.Add(correlate.Recovery)
		table.Rejoin(&l.Path)
	}
}
