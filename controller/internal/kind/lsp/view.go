package lsp

import (
	"cmp"
	"slices"
	"time"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// row is the state of an LSP.
type row struct {
	verdict
	// route is that of its first path.
	route routeRow
	// expanded is the intent of a mesh's LSP, which has no config to show its ends.
	expanded *Spec
	// probe is unset for BFD.
	probe model.E_PathpulseNetwork_Probe
	// paths are its equal-cost paths, unless there can be no choice.
	paths []pathRow
}

type pathRow struct {
	verdict
	name  string
	route routeRow
}

// verdict is what is shown of an observation.
type verdict struct {
	status    correlate.Status
	direction correlate.Direction
	detail    string
	since     time.Time
	reverse   reverseState
}

func (p *path) verdict() verdict {
	v := verdict{status: p.Status, detail: p.Detail, since: p.Since, reverse: p.reverse}
	if p.Status == correlate.Down {
		v.direction = p.Failure.Direction
	}
	return v
}

// show brings the row of an LSP up to date, given its first path.
func (p *path) show() {
	r := row{verdict: p.verdict(), route: p.routeRow()}
	if p.group.size() > 1 {
		r.verdict = p.group.verdict()
	}
	if p.spec.RoundTrip != nil {
		r.probe = p.spec.RoundTrip.Probe
	}
	if p.spec.Mesh != "" {
		r.expanded = p.spec
	}
	if p.spec.Multipath || p.group.size() > 1 {
		for _, each := range p.group.all() {
			if each.Status != "" { // It has been joined.
				r.paths = append(r.paths, pathRow{each.verdict(), each.ID.Name, each.routeRow()})
			}
		}
		if host := p.group.host(); host != nil && p.Status == correlate.Up {
			r.paths[0].detail = cmp.Or(p.Detail, "runs beside "+host.ID.Name+", on the same next hop")
		}
	}
	if !r.equal(p.shown) {
		p.shown = new(r)
		p.watcher.rows.Put(view.RowKey{Name: p.ID.Name}, p.shown)
	}
}

func (r *row) equal(other *row) bool {
	samePath := func(a, b pathRow) bool {
		return a.verdict == b.verdict && a.name == b.name && a.route.equal(&b.route)
	}
	return other != nil && r.verdict == other.verdict && r.expanded == other.expanded && r.probe == other.probe &&
		r.route.equal(&other.route) && slices.EqualFunc(r.paths, other.paths, samePath)
}

func (w *watcher) newRows(v *view.View) *view.Table[row] {
	return view.NewTable(v, view.Layout[row]{
		List:           yangtree.MustPath("/network/" + lspList),
		PathOf:         func(k view.RowKey) yangtree.Path { return view.Entry(lspList, k.Name) },
		Render:         func(_ view.RowKey, r *row) ygot.GoStruct { return render(r) },
		RenderMeasured: w.renderMeasured,
		Parts:          announcedParts,
		ClassOf:        func(r *row) view.Class { return view.Class{State: string(r.status)} },
		Sample: func(c view.Class) (view.RowKey, *row) {
			return view.RowKey{Name: "sample"}, &row{verdict: verdict{status: correlate.Status(c.State)}}
		},
	})
}

// announcedParts leaves out the entry itself, if that comes and goes with its config.
func announcedParts(r *row) []string {
	if r.expanded != nil {
		return nil
	}
	return []string{"paths", "state"}
}

func render(r *row) *model.PathpulseNetwork_Network_Lsps {
	shown := &model.PathpulseNetwork_Network_Lsps{State: r.state()}
	shown.State.Route = r.route.render()
	shown.State.Probe = r.probe
	if r.route.learned() {
		shown.State.LearnedHops = r.route.wholeLinks()
	}
	if r.expanded != nil {
		shown.From, shown.To, shown.State.Mesh = &r.expanded.Ingress, &r.expanded.Egress, &r.expanded.Mesh
	}
	for _, p := range r.paths {
		state, member := p.state(), shown.GetOrCreatePaths(p.name)
		member.Status = state.Status
		member.FailedDirection = state.FailedDirection
		member.Detail = state.Detail
		member.Since = state.Since
		member.Reverse = (*model.PathpulseNetwork_Network_Lsps_Paths_Reverse)(state.Reverse)
		member.Hops = p.route.wholeLinks()
		member.Route = memberRoute(p.route.render())
	}
	return shown
}

func (v verdict) state() *model.PathpulseNetwork_Network_Lsps_State {
	return &model.PathpulseNetwork_Network_Lsps_State{
		Status:          yangleaf.Enum[model.E_PathpulseNetwork_PathStatus](v.status),
		FailedDirection: yangleaf.Enum[model.E_PathpulseNetwork_Direction](v.direction),
		Detail:          yangleaf.Optional(v.detail),
		Since:           yangleaf.Time(v.since),
		Reverse: &model.PathpulseNetwork_Network_Lsps_State_Reverse{
			Lsp: yangleaf.Optional(v.reverse.lsp), Status: yangleaf.Enum[model.E_PathpulseTypes_ReverseStatus](v.reverse.status),
		},
	}
}
