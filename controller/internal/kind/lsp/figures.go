package lsp

import (
	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/gen/model"
)

// ShowFigures implements measured.Shown.
func (p *path) ShowFigures(f *view.Figures) {
	first := p
	if p.isMember() {
		first = p.group.first
	}
	p.watcher.figures.Set(p.ID.Name, f)
	p.watcher.rows.Refresh(view.RowKey{Name: first.ID.Name})
}

// renderMeasured renders an LSP with the figures of each of its paths, and as its own the worst of them.
func (w *watcher) renderMeasured(k view.RowKey, r *row) ygot.GoStruct {
	shown := render(r)
	var whole view.Figures
	if f := w.figures.Get(k.Name); f != nil && len(r.paths) == 0 {
		whole = *f
	}
	for _, p := range r.paths {
		if f := w.figures.Get(p.name); f != nil {
			addToMember(shown.Paths[p.name], f.Leaves())
			whole = whole.Worst(*f)
		}
	}
	if whole != (view.Figures{}) {
		addToState(shown.State, whole.Leaves())
	}
	return shown
}

func addToState(state *model.PathpulseNetwork_Network_Lsps_State, l view.Leaves) {
	loss, size := state.GetOrCreateLoss(), state.GetOrCreateSize()
	loss.Forward = (*model.PathpulseNetwork_Network_Lsps_State_Loss_Forward)(l.ForwardLoss)
	loss.Return = (*model.PathpulseNetwork_Network_Lsps_State_Loss_Return)(l.ReturnLoss)
	loss.RoundTrip = (*model.PathpulseNetwork_Network_Lsps_State_Loss_RoundTrip)(l.RoundTripLoss)
	state.Delay = (*model.PathpulseNetwork_Network_Lsps_State_Delay)(l.Delay)
	size.Forward = (*model.PathpulseNetwork_Network_Lsps_State_Size_Forward)(l.ForwardSize)
	size.Return = (*model.PathpulseNetwork_Network_Lsps_State_Size_Return)(l.ReturnSize)
}

func addToMember(member *model.PathpulseNetwork_Network_Lsps_Paths, l view.Leaves) {
	loss, size := member.GetOrCreateLoss(), member.GetOrCreateSize()
	loss.Forward = (*model.PathpulseNetwork_Network_Lsps_Paths_Loss_Forward)(l.ForwardLoss)
	loss.Return = (*model.PathpulseNetwork_Network_Lsps_Paths_Loss_Return)(l.ReturnLoss)
	loss.RoundTrip = (*model.PathpulseNetwork_Network_Lsps_Paths_Loss_RoundTrip)(l.RoundTripLoss)
	member.Delay = (*model.PathpulseNetwork_Network_Lsps_Paths_Delay)(l.Delay)
	size.Forward = (*model.PathpulseNetwork_Network_Lsps_Paths_Size_Forward)(l.ForwardSize)
	size.Return = (*model.PathpulseNetwork_Network_Lsps_Paths_Size_Return)(l.ReturnSize)
}
