package tree

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/network"
)

// trackRoutes has the tree traced as its intent needs, once its tails are placed.
func (w *watcher) trackRoutes(t *tree, now time.Time) {
	if t.routes == nil {
		t.routes = w.Routes.TrackTree(t.Name, t.Head, func() { w.showTreeSoon(t) })
	}
	tails := make([]*paths.Path, 0, len(t.tails))
	for _, p := range t.tails {
		p.Traceable = true
		tails = append(tails, &p.Path)
	}
	t.routes.Set(t.Branches, t.Traced, tails, now)
}

// followRoute passes on what the tail's sessions say of its route. Either may be nil.
func (t *tailPath) followRoute(head, tail *bus.Session, now time.Time) {
	if t.Status == correlate.Up {
		// A trace that nobody answers says nothing, unless replies are known to reach the head.
		t.RepliesMissing = head == nil || head.Verification.ReturnCode == 0
	}
	var arrivalTTL uint8
	if tail != nil {
		arrivalTTL = tail.ArrivalTTL
	}
	t.tree.routes.Follow(&t.Path, arrivalTTL, now)
}

// shapeState says how the tree's branches are known.
func (t *tree) shapeState() *model.PathpulseNetwork_Network_Trees_State_Shape {
	shape := t.routes.Shape()
	state := &model.PathpulseNetwork_Network_Trees_State_Shape{Source: model.PathpulseNetwork_RouteSource_intent}
	if shape.Source == network.FromIntent {
		return state
	}
	state.Source = model.PathpulseNetwork_RouteSource_traceroute
	state.Confirmed = yangleaf.Time(shape.Confirmed)
	switch {
	case len(shape.Unplaced) == 0:
	case !t.head.Node.Intent.HasAgent():
		state.Detail = new("its head has no agent to trace it; give it links")
	default:
		state.Detail = new("no trace has shown the way to " + correlate.List(shape.Unplaced, "or"))
	}
	return state
}
