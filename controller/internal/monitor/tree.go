package monitor

import (
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/openconfig/ygot/ygot"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// tree is the state as clients read it. This is where it meets the YANG types.
type tree struct {
	// root has all that the tables do not.
	root     atomic.Pointer[yangtree.Node]
	sessions table[report]
	lsps     table[lspRow]

	watched  func(yangtree.Path) bool
	notify   func(at yangtree.Path, before, after *yangtree.Node)
	log      *slog.Logger
	complain rate.Sometimes
	backlog
}

func (t *tree) init(c Config) {
	t.notify, t.watched, t.log, t.complain.Interval = c.Notify, c.Watched, c.Log, time.Minute
	t.initTables()
	t.root.Store(schema.Network().Empty())
}

func entry(list, key, name string) yangtree.Path {
	return yangtree.Path{{Name: "network"}}.Child(list, key, name)
}

func (t *tree) put(at yangtree.Path, value ygot.GoStruct) { t.do(func() { t.putNow(at, value) }) }

func (t *tree) putNow(at yangtree.Path, value ygot.GoStruct) {
	if node, err := schema.Network().Encode(at, value); t.ok(at, err) {
		t.set(at, node, at)
	}
}

// remove takes away the node at a path, and all under cut.
func (t *tree) remove(at, cut yangtree.Path) { t.do(func() { t.set(at, nil, cut) }) }

// set replaces the node at a path. If it is removed, so is all under cut.
func (t *tree) set(at yangtree.Path, after *yangtree.Node, cut yangtree.Path) {
	root := t.root.Load()
	before := root.At(at)
	if yangtree.Equal(before, after) {
		return
	}
	if root, err := root.Put(cut, after); t.ok(at, err) {
		t.root.Store(root)
		t.notify(at, before, after)
	}
}

func (t *tree) announce(at yangtree.Path, before, after *yangtree.Node) {
	if !yangtree.Equal(before, after) {
		t.notify(at, before, after)
	}
}

// ok logs state that the model cannot hold, such as a newer agent's kind of session.
func (t *tree) ok(at yangtree.Path, err error) bool {
	if err != nil {
		t.complain.Do(func() { t.log.Warn("state is left out", "path", at.String(), "error", err) })
	}
	return err == nil
}

// removeState removes the state of a configured entry, and the key that it hung on.
func (t *tree) removeState(list, name string) {
	t.remove(entry(list, "name", name).Child("state"), entry(list, "name", name))
}

func (t *tree) putRevision(revision uint64) {
	t.put(yangtree.Path{{Name: "network"}, {Name: "state"}}, &model.PathpulseNetwork_Network_State{Revision: &revision})
}

// verdict is what the tree shows of a path's observation.
type verdict struct {
	status    correlate.Status
	direction correlate.Direction
	witness   correlate.Witness
	detail    string
	since     time.Time
	reverse   reverseVerdict
	// learned has links, each with a zero octet after it, so that verdicts compare.
	learned string
}

type reverseVerdict struct {
	lsp    string
	status bus.ReverseStatus
}

func verdictOf(o *correlate.Observation) verdict {
	v := verdict{status: o.Status, witness: o.Witness, detail: o.Detail, since: o.Since}
	if o.Status == correlate.Down {
		v.direction = o.Failure.Direction
	}
	return v
}

func (v verdict) state() *model.PathpulseNetwork_Network_Lsps_State {
	return &model.PathpulseNetwork_Network_Lsps_State{
		Status:          yangleaf.Enum[model.E_PathpulseNetwork_PathStatus](v.status),
		FailedDirection: yangleaf.Enum[model.E_PathpulseNetwork_Direction](v.direction),
		Detail:          yangleaf.Optional(v.detail),
		Since:           yangleaf.Time(v.since),
		LearnedHops:     strings.FieldsFunc(v.learned, func(r rune) bool { return r == 0 }),
		Reverse: &model.PathpulseNetwork_Network_Lsps_State_Reverse{
			Lsp: yangleaf.Optional(v.reverse.lsp), Status: yangleaf.Enum[model.E_PathpulseTypes_ReverseStatus](v.reverse.status),
		},
	}
}

func (t *tree) putLink(name string, carrier model.E_PathpulseNetwork_LinkStatus) {
	t.put(entry("links", "name", name).Child("state"), &model.PathpulseNetwork_Network_Links_State{Carrier: carrier})
}

func (t *tree) putNode(n *node) {
	if n.intent == nil {
		t.removeState("nodes", n.name)
		return
	}
	state := &model.PathpulseNetwork_Network_Nodes_State{AgentStatus: agentStatus(n)}
	if n.managed() {
		describeSync(n, state)
	}
	if n.duplicate != "" {
		state.AgentError = new(n.duplicate)
	}
	t.put(entry("nodes", "name", n.name).Child("state"), state)
}

func agentStatus(n *node) model.E_PathpulseNetwork_AgentStatus {
	switch {
	case !n.managed():
		return model.PathpulseNetwork_AgentStatus_unmanaged
	case n.connected:
		return model.PathpulseNetwork_AgentStatus_connected
	case n.view == stopped:
		return model.PathpulseNetwork_AgentStatus_stopped
	}
	return model.PathpulseNetwork_AgentStatus_silent
}

func describeSync(n *node, state *model.PathpulseNetwork_Network_Nodes_State) {
	state.SyncStatus = model.PathpulseNetwork_SyncStatus_pending
	if n.sync == nil {
		return
	}
	state.Pending = n.sync.Pending
	state.PendingCount = new(uint32(n.sync.Differences()))
	if n.sync.Err != nil {
		state.SyncStatus, state.SyncError = model.PathpulseNetwork_SyncStatus_failed, new(n.sync.Err.Error())
	} else if n.inSync() {
		state.SyncStatus = model.PathpulseNetwork_SyncStatus_in_sync
	}
}

// putIncident goes ahead of any backlog.
func (t *tree) putIncident(in correlate.Incident) {
	impact := correlate.ImpactOf(in.Paths)
	shown := &model.PathpulseNetwork_Network_Incidents{
		Id:          &in.ID,
		Status:      yangleaf.Enum[model.E_PathpulseNetwork_IncidentStatus](in.Status()),
		Kind:        yangleaf.Enum[model.E_PathpulseNetwork_IncidentKind](in.Kind),
		Topic:       yangleaf.Enum[model.E_PathpulseNetwork_MonitorTopic](in.About.Topic),
		Severity:    yangleaf.Enum[model.E_PathpulseNetwork_IncidentSeverity](in.Severity()),
		Summary:     &in.Summary,
		Suspects:    in.Suspects,
		Lsps:        impact.LSPs,
		Pseudowires: impact.Pseudowires,
		ReturnLost:  in.ReturnLost,
		Opened:      yangleaf.Time(in.Opened),
		Closed:      yangleaf.Time(in.Closed),
		Cause:       &in.Cause,
		Flaps:       new(uint32(in.Flaps)),
		SilencedBy:  in.SilencedBy,
		Evidence:    in.Evidence,
	}
	if !in.Closed.IsZero() {
		shown.Duration = new(uint64(in.Duration().Milliseconds()))
	}
	for _, trace := range in.Traces {
		entry := shown.GetOrCreateTraces(trace.LSP)
		entry.Time, entry.Answered, entry.Result = yangleaf.Time(trace.Time), trace.Answered, &trace.Result
	}
	for _, step := range in.Timeline {
		entry := shown.GetOrCreateTimeline(uint32(step.Step))
		entry.Time, entry.Event = yangleaf.Time(step.Time), &step.Event
	}
	for name, tails := range impact.Trees {
		shown.GetOrCreateTrees(name).Tails = tails
	}
	t.putNow(entry("incidents", "id", in.ID), shown)
}

func (t *tree) removeIncident(id string) {
	at := entry("incidents", "id", id)
	t.set(at, nil, at)
}

func tailEntry(tree, node string) yangtree.Path {
	return entry("trees", "name", tree).Child("tails", "node", node)
}

func (t *tree) putTail(tree, node string, v verdict) {
	if v.status == correlate.BootstrapFailed {
		v.status = "never-joined"
	}
	t.put(tailEntry(tree, node).Child("state"), &model.PathpulseNetwork_Network_Trees_Tails_State{
		Status:     yangleaf.Enum[model.E_PathpulseNetwork_TailStatus](v.status),
		ReportedBy: yangleaf.Enum[model.E_PathpulseNetwork_TailWitness](v.witness),
		Detail:     yangleaf.Optional(v.detail),
		Since:      yangleaf.Time(v.since),
	})
}

func (t *tree) removeTail(tree, node string) {
	t.remove(tailEntry(tree, node).Child("state"), tailEntry(tree, node))
}

func (t *tree) putMulticast(m *multicast) {
	total, statuses := m.survey()
	state := &model.PathpulseNetwork_Network_Trees_State{TailsUp: &total.up, TailsDown: &total.down}
	for i, hop := range m.Branches {
		branch := state.GetOrCreateBranches(hop.Link)
		branch.From, branch.To, branch.Status = &hop.From, &hop.To, yangleaf.Enum[model.E_PathpulseNetwork_BranchStatus](statuses[i])
	}
	t.put(entry("trees", "name", m.Name).Child("state"), state)
}
