package view

import (
	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/sessionstate"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Sessions is the list of all session ends.
var Sessions = yangtree.MustPath("/sessions/session")

var sessionLayout = Layout[report.Report]{
	List:   Sessions,
	PathOf: func(k RowKey) yangtree.Path { return sessionstate.Path(k.Node, k.Kind, k.Name) },
	Render: func(k RowKey, r *report.Report) ygot.GoStruct { return renderSession(k, r) },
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

func renderSession(k RowKey, r *report.Report) *model.PathpulseSessions_Sessions_Session {
	var s bus.Session
	r.Whole(&s).Name = k.Name
	return sessionstate.Model(k.Node, s)
}

// newSessions adds the table of sessions, each with the packets that it has lost.
func (v *View) newSessions() *Table[report.Report] {
	layout := sessionLayout
	layout.RenderMeasured = func(k RowKey, r *report.Report) ygot.GoStruct {
		entry := renderSession(k, r)
		entry.LostPackets = v.lost.Get(k)
		return entry
	}
	return NewTable(v, layout)
}

// PutLost shows how many packets a session has lost, if it counts them. Subscribers are not told.
func (v *View) PutLost(session RowKey, loss bus.Loss) {
	switch old := v.lost.Get(session); {
	case loss.Run == 0 && old != nil:
		v.lost.Set(session, nil)
	case loss.Run != 0 && (old == nil || *old != loss.Lost):
		v.lost.Set(session, new(loss.Lost))
	default:
		return
	}
	v.sessions.Refresh(session)
}
