package monitor

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

// multicast is a monitored tree. Each of its tails is a path from the head.
type multicast struct {
	*compile.Tree
	head  end
	tails map[string]*path // by node
	// byAddress finds a tail by how the head knows it.
	byAddress map[netip.Addr]*path
}

// tailOf is what the path to a tail has beyond other paths.
type tailOf struct {
	*multicast
	address netip.Addr
	active  bool
}

func (m *Monitor) setTree(name string, intent *compile.Tree, now time.Time) {
	t := m.network.trees[name]
	if t != nil && (intent == nil || intent.Head != t.Head) {
		m.removeTree(t)
		t = nil
	}
	if intent == nil {
		return
	}
	if t == nil {
		t = &multicast{head: end{node: m.node(intent.Head), kind: bus.MultipointHead, name: name}}
		m.network.trees[name] = t
	}
	old := t.tails
	t.Tree, t.tails, t.byAddress = intent, map[string]*path{}, map[netip.Addr]*path{}
	for _, tail := range intent.Tails {
		p := cmp.Or(old[tail.Egress], &path{
			ingress: end{node: t.head.node}, egress: end{node: m.node(tail.Egress), kind: bus.MultipointTail, name: name},
		})
		delete(old, tail.Egress)
		p.tail, t.tails[tail.Egress], t.byAddress[tail.Address] = &tailOf{t, tail.Address, tail.Active}, p, p
		m.placePath(p, tail.Path, intent.AdminDown, now)
	}
	for _, p := range old {
		m.removePath(p)
	}
	for s := range t.head.node.byBinding.All(name) {
		m.touch(s)
	}
	m.dirtyTrees[t] = true
}

func (m *Monitor) removeTree(t *multicast) {
	for _, p := range t.tails {
		m.removePath(p)
	}
	m.showEnd(&t.head, nil)
	delete(m.network.trees, t.Name)
	delete(m.dirtyTrees, t)
	m.tree.removeState("trees", t.Name)
}

// joinTail works out what the tail and the head say, and the path's state from that.
func (m *Monitor) joinTail(p *path, now time.Time) {
	t, head := p.tail.multicast, p.ingress.node
	atHead, atTail := m.describe(p, &t.head, head.sessions[sessionKey{bus.MultipointHead, t.Name}]), m.describe(p, &p.egress, m.findTail(p))
	both := m.ends(atHead, atTail)
	ends := correlate.TailEnds{Head: both.Ingress, Tail: both.Egress, Active: p.tail.active, HeadHeard: head.heard, HeadStalls: head.agent.Stalls}
	if ends.Head != nil && head.view == live {
		verdict := ends.Head.Verification
		ends.Recorded = head.records[record{t.Name, p.tail.address}]
		ends.Refuses = verdict.Result == bus.Mismatch && m.network.addresses[verdict.Responder] == p.Egress
	}
	m.showEnd(&t.head, atHead)
	m.showEnd(&p.egress, atTail)

	was := verdictOf(&p.Observation)
	p.Observation = p.NextTail(ends, now)
	if is := verdictOf(&p.Observation); is != was {
		m.tree.putTail(t.Name, p.Egress, is)
		m.dirtyTrees[t] = true
	}
	if p.Failed() && p.Failure.Confirmed.IsZero() {
		head.awaited[p] = true
	}
}

// findTail returns the best of the sessions that a tail has for its tree.
func (m *Monitor) findTail(p *path) *session {
	candidates := slices.DeleteFunc(slices.Collect(p.egress.node.byBinding.All(p.Tree)), func(s *session) bool {
		return s.Kind != bus.MultipointTail
	})
	return liveliest(candidates)
}

// record is a head's note of a tail that has reported a failure.
type record struct {
	tree string
	tail netip.Addr
}

// treeAt returns the tree of that name whose head is managed and is the node, or nil.
func (m *Monitor) treeAt(n *node, name string) *multicast {
	if t := m.network.trees[name]; t != nil && t.head.node == n && n.managed() {
		return t
	}
	return nil
}

// tailAt returns the path to a managed node in the tree of that name, or nil.
func (m *Monitor) tailAt(n *node, name string) *path {
	if t := m.network.trees[name]; t != nil && n.managed() {
		return t.tails[n.name]
	}
	return nil
}

// tailsTouchedBy returns the paths that a multipoint session says something about.
func (m *Monitor) tailsTouchedBy(s *session) []*path {
	if s.Kind == bus.MultipointTail {
		return []*path{m.tailAt(s.node, s.Binding)}
	}
	switch t := m.treeAt(s.node, cmp.Or(s.Binding, s.Name)); {
	case t == nil:
		return nil
	case s.Kind == bus.MultipointClient:
		return []*path{t.byAddress[s.RemoteAddress]}
	default:
		return slices.Collect(maps.Values(t.tails))
	}
}

// branchStatus is named as in the pathpulse-network module.
type branchStatus string

const (
	branchUp      branchStatus = "up"
	branchBroken  branchStatus = "broken"
	branchCutOff  branchStatus = "cut-off"
	branchUnknown branchStatus = "unknown"
)

// tally counts tails.
type tally struct{ up, down uint32 }

// survey counts the tree's tails, and judges each branch by those beyond it.
func (t *multicast) survey() (tally, []branchStatus) {
	beyond := map[string]tally{} // each node's own tail included
	for _, hop := range slices.Backward(t.Branches) {
		sum := beyond[hop.To]
		if p := t.tails[hop.To]; p != nil && p.Status == correlate.Up {
			sum.up++
		} else if p != nil && (p.Status == correlate.Down || p.Status == correlate.BootstrapFailed) {
			sum.down++
		}
		parent := beyond[hop.From]
		beyond[hop.To], beyond[hop.From] = sum, tally{parent.up + sum.up, parent.down + sum.down}
	}

	statuses, into := make([]branchStatus, len(t.Branches)), map[string]branchStatus{}
	for i, hop := range t.Branches {
		switch above, sum := into[hop.From], beyond[hop.To]; {
		case sum.up > 0:
			statuses[i] = branchUp
		case above == branchCutOff, above == branchBroken && sum.down < beyond[hop.From].down:
			statuses[i] = branchCutOff
		case sum.down > 0: // A link further down the same chain would explain as much.
			statuses[i] = branchBroken
		default:
			statuses[i] = branchUnknown
		}
		into[hop.To] = statuses[i]
	}
	return beyond[t.Head], statuses
}
