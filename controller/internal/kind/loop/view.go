package loop

import (
	"slices"
	"time"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/kind/loop/planner"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// row is the state of a loop.
type row struct {
	plan   string
	spec   *planner.Loop
	status correlate.Status
	detail string
	since  time.Time
}

func (l *loop) show() {
	r := row{plan: l.plan.spec.ID.Name, spec: l.spec, status: l.Status, detail: l.Detail, since: l.Since}
	if l.shown == nil || r != *l.shown {
		l.shown = &r
		l.watcher.rows.Put(view.RowKey{Name: l.ID.Name}, l.shown)
	}
}

// ShowFigures implements measured.Shown.
func (l *loop) ShowFigures(f *view.Figures) {
	l.watcher.figures.Set(l.ID.Name, f)
	l.watcher.rows.Refresh(view.RowKey{Name: l.ID.Name})
}

func (w *watcher) newRows() *view.Table[row] {
	return view.NewTable(w.View, view.Layout[row]{
		List:           yangtree.MustPath("/network/" + loopList),
		PathOf:         func(k view.RowKey) yangtree.Path { return view.Entry(loopList, k.Name) },
		Render:         func(_ view.RowKey, r *row) ygot.GoStruct { return r.render() },
		RenderMeasured: w.renderMeasured,
		ClassOf:        func(r *row) view.Class { return view.Class{State: string(r.status)} },
	})
}

func (r *row) render() *model.PathpulseNetwork_Network_Loops {
	shown := &model.PathpulseNetwork_Network_Loops{State: &model.PathpulseNetwork_Network_Loops_State{
		Status: yangleaf.Enum[model.E_PathpulseNetwork_PathStatus](r.status), Detail: yangleaf.Optional(r.detail), Since: yangleaf.Time(r.since),
	}}
	shown.Plan, shown.Link, shown.Labels = &r.plan, new(r.spec.Link()), new(r.spec.Labels.String())
	shown.Hops = network.LinkNames(r.spec.Hops)
	shown.Way = model.PathpulseNetwork_LoopWay_pinned
	if r.spec.Via != "" {
		shown.Way = model.PathpulseNetwork_LoopWay_routed
	}
	return shown
}

func (w *watcher) renderMeasured(k view.RowKey, r *row) ygot.GoStruct {
	shown := r.render()
	if f := w.figures.Get(k.Name); f != nil {
		leaves := f.Leaves()
		shown.State.GetOrCreateLoss().RoundTrip = (*model.PathpulseNetwork_Network_Loops_State_Loss_RoundTrip)(leaves.RoundTripLoss)
		shown.State.Delay = (*model.PathpulseNetwork_Network_Loops_State_Delay)(leaves.Delay)
	}
	return shown
}

// showPlan shows what a plan achieves, or removes that for nil.
func (w *watcher) showPlan(name string, spec *Spec) {
	if spec == nil {
		w.View.RemoveState(view.Entry(planList, name))
		return
	}
	state := new(model.PathpulseNetwork_Network_LoopPlans_State)
	covered := spec.Links
	for _, gap := range spec.Gaps {
		shown := state.GetOrCreateGaps(gap.Link)
		if len(gap.Alike) == 0 {
			covered--
			shown.Kind, shown.Detail = model.PathpulseNetwork_LoopGap_uncovered, &gap.Why
		} else {
			shown.Kind, shown.Detail = model.PathpulseNetwork_LoopGap_ambiguous, new("it may look like "+correlate.List(gap.Alike, "or")+": "+gap.Why)
		}
	}
	deepest := slices.MaxFunc(spec.Loops, func(a, b planner.Loop) int { return len(a.Labels) - len(b.Labels) })
	state.Loops, state.Depth = new(uint32(len(spec.Loops))), new(uint8(len(deepest.Labels)))
	state.Links, state.Covered, state.ToldApart = new(uint32(spec.Links)), new(uint32(covered)), new(uint32(spec.Links-len(spec.Gaps)))
	w.View.PutState(view.Entry(planList, name), state)
}

// followIncident has the links shown as down that an incident is sure of.
func (w *watcher) followIncident(id string, in *correlate.Incident) {
	if in == nil || !in.Closed.IsZero() {
		w.Links.SetBroken(id, nil, w.Paths.Now())
		return
	}
	w.Links.SetBroken(id, in.CertainLinks(), w.Paths.Now())
}

// statusOrder has what a link's loops can say of it, from the most.
var statusOrder = []correlate.Status{
	correlate.Up, correlate.Starting, correlate.Down, correlate.BootstrapFailed, correlate.Stale, correlate.AdminDown,
}

// showLinks gives each link of some hops the best status of the loops across it.
func (w *watcher) showLinks(hops []network.Hop, now time.Time) {
	for _, hop := range hops {
		best := len(statusOrder)
		for o := range w.Paths.Crossing(hop) {
			if i := slices.Index(statusOrder, o.Status); o.Planned != nil && i >= 0 {
				best = min(best, i)
			}
			if best == 0 {
				break
			}
		}
		var status correlate.Status
		if best < len(statusOrder) {
			status = statusOrder[best]
		}
		w.Links.SetLoops(hop.Link, status, now)
	}
}
