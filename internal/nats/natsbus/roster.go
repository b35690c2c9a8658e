package natsbus

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// identifyTimeout bounds the wait for an agent to say which boot it is.
const identifyTimeout = 3 * time.Second

// Identify returns the boot id of the agent at a node's address in the intent. It must use a
// new connection, whose handshake proves that the agent's certificate is not revoked.
type Identify func(ctx context.Context, node string) (bootID string, err error)

// Duplicate is a name that several agents use at once.
type Duplicate struct {
	Node string
	// Others has the address that each agent whose events are ignored gives for itself, and Own
	// that of the one whose events count. An agent of the first release gives none.
	Others []string
	Own    string
	// Identified says that the events which count are those of the agent at the node's address.
	Identified bool
}

// roster has the boots of every node.
type roster struct {
	// answers come to Follow's goroutine, which passes on what has waited for them.
	answers chan answer

	mu       sync.Mutex
	identify Identify
	nodes    map[string]*boots
}

type answer struct{ node, bootID string }

func newRoster() *roster { return &roster{answers: make(chan answer), nodes: map[string]*boots{}} }

// IdentifyWith sets how to find out which of the agents that use a name is the node's own.
func (h *Hub) IdentifyWith(identify Identify) {
	h.roster.mu.Lock()
	defer h.roster.mu.Unlock()
	h.roster.identify = identify
}

// bootAt returns the boot id of the agent at a node's address, or nothing if it cannot be asked.
func (r *roster) bootAt(ctx context.Context, node string) string {
	r.mu.Lock()
	identify := r.identify
	r.mu.Unlock()
	if identify == nil {
		return ""
	}
	ctx, cancel := context.WithTimeout(ctx, identifyTimeout)
	defer cancel()
	bootID, err := identify(ctx, node)
	if err != nil {
		return "" // The controller says why when it cannot configure the router.
	}
	return bootID
}

// take returns the events to pass on, now that e has come.
func (r *roster) take(ctx context.Context, e bus.Event, now time.Time) []bus.Event {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.nodes[e.Node]
	if n == nil {
		n = &boots{}
		r.nodes[e.Node] = n
	}
	events := n.take(e, now)
	if e.Type == bus.Heartbeat && n.shouldIdentify(now) {
		go func() {
			select {
			case r.answers <- answer{e.Node, r.bootAt(ctx, e.Node)}:
			case <-ctx.Done():
			}
		}()
	}
	return events
}

func (r *roster) identified(a answer, now time.Time) []bus.Event {
	r.mu.Lock()
	defer r.mu.Unlock()
	if n := r.nodes[a.node]; n != nil {
		return n.identified(a.bootID, now)
	}
	return nil
}

// reset forgets what an earlier Follow has heard.
func (r *roster) reset() {
	r.mu.Lock()
	defer r.mu.Unlock()
	clear(r.nodes)
}

// Duplicates returns the names that Follow hears from several agents at once, in order.
func (h *Hub) Duplicates() (found []Duplicate) {
	r := h.roster
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, node := range slices.Sorted(maps.Keys(r.nodes)) {
		n := r.nodes[node]
		d := Duplicate{Node: node}
		for _, b := range n.duplicates() {
			d.Others = append(d.Others, b.beat.Address)
			d.Identified = d.Identified || b.ignored()
		}
		if n.chosen != nil {
			d.Own = n.chosen.beat.Address
		}
		if slices.Sort(d.Others); len(d.Others) > 0 {
			found = append(found, d)
		}
	}
	return found
}
