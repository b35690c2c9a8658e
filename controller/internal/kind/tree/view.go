package tree

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// tailRow is what is shown of a tail.
type tailRow struct {
	status  correlate.Status
	witness witness
	detail  string
	since   time.Time
	answers bus.Answers
	wayBack wayBack
}

func (t *tailPath) row() tailRow {
	return tailRow{t.Status, t.witness, t.Detail, t.Since, t.answersBy, t.wayBack}
}

func (t *tailPath) entryPath() yangtree.Path {
	return view.Entry(treeList, t.tree.Name).Child("tails", "node", t.Egress)
}

func (w *watcher) showTail(t *tailPath) {
	status := yangleaf.Enum[model.E_PathpulseNetwork_TailStatus](t.Status)
	if t.Status == correlate.BootstrapFailed {
		status = model.PathpulseNetwork_TailStatus_never_joined
	}
	w.View.PutState(t.entryPath(), &model.PathpulseNetwork_Network_Trees_Tails_State{
		Status:     status,
		ReportedBy: yangleaf.Enum[model.E_PathpulseNetwork_TailWitness](t.witness),
		Answers:    yangleaf.Enum[model.E_PathpulseTypes_TailAnswers](t.answersBy),
		WayBack:    yangleaf.Enum[model.E_PathpulseNetwork_TailWayBack](t.wayBack),
		Detail:     yangleaf.Optional(t.Detail),
		Since:      yangleaf.Time(t.Since),

		ReceiverGroup: yangleaf.Optional(t.spec.Group),
		Mode:          yangleaf.Enum[model.E_PathpulseNetwork_TailMode](t.spec.GroupMode),
	})
}

func (w *watcher) hideTail(t *tailPath) { w.View.RemoveState(t.entryPath()) }

// showTreeSoon waits for the next tick, since surveying a tree takes all its tails.
func (w *watcher) showTreeSoon(t *tree) { w.View.Defer(t, func() { w.showTree(t) }) }

func (w *watcher) showTree(t *tree) {
	branches := t.routes.Branches()
	up, down := t.countTails()
	blame := w.blameOf(t)
	state := &model.PathpulseNetwork_Network_Trees_State{
		TailsUp: &up, TailsDown: &down, Incidents: blame.incidents, SuspectNodes: t.suspectNodes(branches, blame),
		Shape: t.shapeState(),
	}
	statuses := t.survey(branches, blame)
	for i, hop := range branches {
		branch := state.GetOrCreateBranches(hop.Link)
		branch.From, branch.To = &hop.From, &hop.To
		branch.Status = yangleaf.Enum[model.E_PathpulseNetwork_BranchStatus](statuses[i])
	}
	w.View.PutState(view.Entry(treeList, t.Name), state)
}

func (w *watcher) hideTree(t *tree) {
	w.View.Cancel(t)
	w.View.RemoveState(view.Entry(treeList, t.Name))
}
