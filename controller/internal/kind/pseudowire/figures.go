package pseudowire

import (
	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func newFigures(v *view.View) view.FigureTable {
	stateOf := func(k view.RowKey) yangtree.Path {
		return view.Entry(pseudowireList, k.Name).Child("state")
	}
	return view.NewFigureTable(v, pseudowireList, stateOf, func(l view.Leaves) ygot.GoStruct {
		state := &model.PathpulseNetwork_Network_Pseudowires_State{Delay: (*model.PathpulseNetwork_Network_Pseudowires_State_Delay)(l.Delay)}
		loss, size := state.GetOrCreateLoss(), state.GetOrCreateSize()
		loss.Forward = (*model.PathpulseNetwork_Network_Pseudowires_State_Loss_Forward)(l.ForwardLoss)
		loss.Return = (*model.PathpulseNetwork_Network_Pseudowires_State_Loss_Return)(l.ReturnLoss)
		size.Forward = (*model.PathpulseNetwork_Network_Pseudowires_State_Size_Forward)(l.ForwardSize)
		size.Return = (*model.PathpulseNetwork_Network_Pseudowires_State_Size_Return)(l.ReturnSize)
		return state
	})
}

// ShowFigures implements measured.Shown.
func (p *wire) ShowFigures(f *view.Figures) { p.watcher.figures.Put(p.ID, f) }
