package view

import (
	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Figures are the measurements of a path. Loss and Size are by trend.Way, and Delay is as the
// start of the way there would report it. Each is zero where it is not known.
type Figures struct {
	Loss  [2]Loss
	Delay bus.Delay
	Size  [2]bus.Size
	// RoundTrip says that they tell no direction. The loss is then that of trend.Return.
	RoundTrip bool
}

// Loss is that of one direction.
type Loss struct {
	Lost, Received uint64
	// Recent is in parts per million.
	Recent             uint32
	Counted, HasRecent bool
}

// Worst adds up the packets of two paths, and has the worse of each of their other figures.
func (f Figures) Worst(other Figures) Figures {
	f.RoundTrip = f.RoundTrip || other.RoundTrip
	for way := range f.Loss {
		a, b := f.Loss[way], other.Loss[way]
		f.Loss[way] = Loss{
			Lost: a.Lost + b.Lost, Received: a.Received + b.Received, Recent: max(a.Recent, b.Recent),
			Counted: a.Counted || b.Counted, HasRecent: a.HasRecent || b.HasRecent,
		}
		if worseSize(other.Size[way], f.Size[way]) {
			f.Size[way] = other.Size[way]
		}
	}
	if other.Delay.RoundTrip > f.Delay.RoundTrip || f.Delay.Probes == 0 {
		f.Delay = other.Delay
	}
	return f
}

// worseSize puts a hole before any honest size.
func worseSize(a, b bus.Size) bool {
	switch holeA, holeB := a.Largest < a.Expected, b.Largest < b.Expected; {
	case a == bus.Size{} || b == bus.Size{}:
		return b == bus.Size{}
	case holeA != holeB:
		return holeA
	}
	return a.Largest < b.Largest
}

// The generator makes a type for each place that a grouping is used in. These convert to the others.
type (
	lossLeaves  = model.PathpulseNetwork_Network_Links_State_Loss_Forward
	delayLeaves = model.PathpulseNetwork_Network_Links_State_Delay
	sizeLeaves  = model.PathpulseNetwork_Network_Links_State_Size_Forward
)

// Leaves are Figures as the model has them. Each is nil where it is not known.
type Leaves struct {
	ForwardLoss, ReturnLoss, RoundTripLoss *lossLeaves
	Delay                                  *delayLeaves
	ForwardSize, ReturnSize                *sizeLeaves
}

// Leaves renders the figures.
func (f Figures) Leaves() Leaves {
	l := Leaves{
		ForwardLoss: f.Loss[0].leaves(), ReturnLoss: f.Loss[1].leaves(),
		ForwardSize: leavesOfSize(f.Size[0]), ReturnSize: leavesOfSize(f.Size[1]),
	}
	if d := f.Delay; d.Probes > 0 {
		l.Delay = &delayLeaves{
			RoundTrip: &d.RoundTrip, Variation: &d.Variation, ForwardChange: &d.ForwardChange, ReturnChange: &d.ReturnChange,
			Forward: yangleaf.Optional(d.Forward), Return: yangleaf.Optional(d.Return),
		}
	}
	if f.RoundTrip {
		l.RoundTripLoss, l.ReturnLoss = l.ReturnLoss, nil
		if l.Delay != nil {
			l.Delay.ForwardChange, l.Delay.ReturnChange = nil, nil
		}
	}
	return l
}

func (l Loss) leaves() *lossLeaves {
	if !l.Counted {
		return nil
	}
	leaves := &lossLeaves{LostPackets: &l.Lost, ReceivedPackets: &l.Received}
	if l.HasRecent {
		leaves.Recent = &l.Recent
	}
	return leaves
}

func leavesOfSize(s bus.Size) *sizeLeaves {
	if s == (bus.Size{}) {
		return nil
	}
	return &sizeLeaves{Expected: &s.Expected, Largest: &s.Largest}
}

// FigureTable lays the figures of some paths over their state in the tree, for whoever reads it.
type FigureTable struct{ rows *Table[Figures] }

// NewFigureTable adds one for a list of /network. StateOf returns the path of a row's state
// container, and render the generated struct for that.
func NewFigureTable(v *View, list string, stateOf func(RowKey) yangtree.Path, render func(Leaves) ygot.GoStruct) FigureTable {
	return FigureTable{NewTable(v, Layout[Figures]{
		List:           yangtree.MustPath("/network/" + list),
		PathOf:         stateOf,
		RenderMeasured: func(_ RowKey, f *Figures) ygot.GoStruct { return render(f.Leaves()) },
		ClassOf:        func(*Figures) Class { return Class{} },
	})}
}

// Put sets the figures of a path, or removes them for nil. Subscribers are not told.
func (t FigureTable) Put(id network.PathID, f *Figures) {
	t.rows.swap(RowKey{Node: id.Tail, Name: id.Name}, f)
}
