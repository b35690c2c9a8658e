package link

import (
	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func newFigures(v *view.View) view.FigureTable {
	stateOf := func(k view.RowKey) yangtree.Path { return view.Entry(linkList, k.Name).Child("state") }
	return view.NewFigureTable(v, linkList, stateOf, func(l view.Leaves) ygot.GoStruct {
		state := &model.PathpulseNetwork_Network_Links_State{Delay: l.Delay}
		loss, size := state.GetOrCreateLoss(), state.GetOrCreateSize()
		loss.Forward = l.ForwardLoss
		loss.Return = (*model.PathpulseNetwork_Network_Links_State_Loss_Return)(l.ReturnLoss)
		size.Forward = l.ForwardSize
		size.Return = (*model.PathpulseNetwork_Network_Links_State_Size_Return)(l.ReturnSize)
		return state
	})
}

// ShowFigures implements measured.Shown.
func (s *session) ShowFigures(f *view.Figures) { s.watcher.figures.Put(s.ID, f) }
