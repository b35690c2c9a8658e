package compile

import (
	"errors"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Hold is why an entry of the intent is not monitored for now: it needs something that has not
// been found, or does not fit what has. It is tried again in each plan.
type Hold struct {
	Entry Ref
	// Reason names the entry.
	Reason string
	// Waits says that something is not found yet. Node is the one whose agent is to find it. It
	// is empty if the entry waits for another one, or for a link that has only a name.
	Waits bool
	Node  string
}

// notFoundError is an error that later findings may mend.
type notFoundError struct {
	error
	node string
}

func (e notFoundError) Unwrap() error { return e.error }

// AwaitAddress takes an error that comes from a node's lack of an address. If the node's agent
// may yet report one, the entry is put on hold and not refused.
func AwaitAddress(node *intended.Node, err error) error {
	if node.FindsAddresses {
		return notFoundError{err, node.Name}
	}
	return err
}

// AwaitLink takes an error that comes from a link's lack of an interface and an address. The
// entry is put on hold until a node's agent has reported them.
func AwaitLink(node string, err error) error { return notFoundError{err, node} }

// Awaits reports whether an error is one that later findings may mend.
func Awaits(err error) bool {
	_, ok := errors.AsType[notFoundError](err)
	return ok
}

// Holds returns the entries of the current intent that are on hold, in order.
func (c *Compiler) Holds() []Hold {
	return slices.SortedFunc(maps.Values(c.holds), func(a, b Hold) int { return a.Entry.compare(b.Entry) })
}

// holder plans an intent without the entries that have to be put on hold.
type holder struct {
	was *Compiler
	// whole is the intent's /network container. rest is its root, without the holds.
	whole, rest *yangtree.Node
	holds       map[Ref]Hold
	// lenient has an entry put on hold whatever is wrong with it.
	lenient bool
}

// holdFailed puts on hold what can be among the entries that a plan has failed for. It reports
// whether there was any.
func (h *holder) holdFailed(errs []error) (held bool) {
	var fresh []Hold
	for _, err := range errs {
		if hold, ok := h.holdFor(err); ok {
			fresh = append(fresh, hold)
		}
	}
	for _, hold := range fresh {
		rest, err := h.rest.Put(hold.Entry.Path(), nil)
		if _, done := h.holds[hold.Entry]; err == nil && !done {
			h.rest = rest
			h.holds[hold.Entry] = hold
			held = true
		}
	}
	return held
}

func (h *holder) holdFor(err error) (Hold, bool) {
	r, ok := monitoredEntry(err)
	if !ok {
		return Hold{}, false
	}
	hold := Hold{Entry: r, Reason: err.Error()}
	entry := h.whole.Child(r.List).Entry(r.Name)
	if missing, ok := errors.AsType[notFoundError](err); ok {
		hold.Waits, hold.Node = true, missing.node
		return hold, true
	}
	if h.namesHeldEntry(entry) {
		hold.Waits = true
		return hold, true
	}
	// A commit is not refused for an entry that it leaves as it was.
	_, wasHeld := h.was.holds[r]
	return hold, h.lenient || wasHeld && yangtree.Equal(entry, h.was.whole.Child(r.List).Entry(r.Name))
}

// namesHeldEntry reports whether an entry rides on, or returns by, an LSP that is on hold.
func (h *holder) namesHeldEntry(entry *yangtree.Node) bool {
	isHeld := func(name string) bool {
		_, held := h.holds[Ref{carrierList, name}]
		return held
	}
	for _, leaf := range entry.Leaves(nil) {
		if leaf != entry.Child("name") && (isHeld(leaf.Value()) || slices.ContainsFunc(leaf.Values(), isHeld)) {
			return true
		}
	}
	return false
}

// monitoredEntry returns the entry that an error is about, if that belongs to a kind of path.
func monitoredEntry(err error) (Ref, bool) {
	e, ok := errors.AsType[*yangtree.Error](err)
	if !ok || len(e.Path) < 2 {
		return Ref{}, false
	}
	r := Ref{e.Path[1].Name, e.Path[1].Keys["name"]}
	return r, !slices.Contains([]string{nodeList, linkList, riskList, chainList, profileList, webhookList}, r.List)
}
