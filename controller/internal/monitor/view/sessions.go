package view

import (
	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
	"github.com/pathpulse/pathpulse/internal/model/sessionstate"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Sessions is the list of all session ends.
var Sessions = yangtree.MustPath("/sessions/session")

var sessionLayout = Layout[report.Report]{
	List:   Sessions,
	PathOf: func(k RowKey) yangtree.Path { return sessionstate.Path(k.Node, k.Kind, k.Name) },
	Render: func(k RowKey, r *report.Report) ygot.GoStruct {
		var s bus.Session
		r.Whole(&s).Name = k.Name
		return sessionstate.Model(k.Node, s)
	},
	ClassOf: func(r *report.Report) Class {
		return Class{Kind: r.Kind, State: string(r.State), Reason: r.Reason, Verification: r.Verification.Result, PacketPath: r.PacketPath}
	},
	Sample: func(c Class) (RowKey, *report.Report) {
		s := bus.Session{Kind: c.Kind, State: bus.State(c.State), Reason: c.Reason, Verification: bus.Verification{Result: c.Verification}, PacketPath: c.PacketPath}
		return RowKey{"sample", c.Kind, "sample"}, report.NewReporter().Report(s)
	},
}

// PutSession shows a session under a name, which need not be the one that its agent
// gave it. Nil removes it.
func (v *View) PutSession(node string, kind bus.Kind, name string, r *report.Report) {
	v.sessions.Put(RowKey{node, kind, name}, r)
}
