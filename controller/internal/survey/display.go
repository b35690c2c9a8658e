package survey

import (
	"iter"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/discovery"
	"github.com/pathpulse/pathpulse/controller/internal/merge"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// display shows what was found as state. It has only leaves that the intent and the monitor lack.
type display struct {
	notify func(at yangtree.Path, before, after *yangtree.Node)
	log    *slog.Logger
	root   atomic.Pointer[yangtree.Node]

	mu            sync.Mutex
	topology      *merge.Topology
	disagreements map[compile.Ref]string
	shown         map[compile.Ref]ygot.GoStruct
}

func newDisplay(notify func(at yangtree.Path, before, after *yangtree.Node), log *slog.Logger) *display {
	d := &display{notify: notify, log: log}
	d.root.Store(schema.Network().Empty())
	return d
}

func (d *display) setTopology(t *merge.Topology) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.topology = t
	d.refresh()
}

func (d *display) setDisagreements(all []discovery.Disagreement) {
	texts := map[compile.Ref]string{}
	for _, each := range all {
		var r compile.Ref
		switch each.Subject {
		case discovery.AboutNode:
			r = compile.NodeRef(each.Name)
		case discovery.AboutLink:
			r = compile.LinkRef(each.Name)
		default:
			continue
		}
		if texts[r] != "" {
			texts[r] += "; "
		}
		texts[r] += each.Text
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	if !maps.Equal(texts, d.disagreements) {
		d.disagreements = texts
		d.refresh()
	}
}

func (d *display) refresh() {
	entries := d.entries()
	var changed []compile.Ref
	for r := range d.shown {
		if entries[r] == nil {
			changed = append(changed, r)
		}
	}
	for r, entry := range entries {
		if !reflect.DeepEqual(entry, d.shown[r]) {
			changed = append(changed, r)
		}
	}
	d.shown = entries

	// A reader gets all of the change or none, so it never has a link without its nodes.
	before := d.root.Load()
	after := before
	for _, r := range changed {
		after = d.put(after, r.Path(), entries[r])
	}
	d.root.Store(after)
	for _, r := range changed {
		d.announce(r, before.At(r.Path()), after.At(r.Path()))
	}
}

// entries returns the nodes and links that have something to show.
func (d *display) entries() map[compile.Ref]ygot.GoStruct {
	t := d.topology
	entries := map[compile.Ref]ygot.GoStruct{}
	for _, names := range [...]iter.Seq[string]{maps.Keys(t.Declared.Nodes), maps.Keys(t.Revealed)} {
		for name := range names {
			if r := compile.NodeRef(name); t.Revealed[name] || len(t.Loopbacks[name]) > 0 || d.disagreements[r] != "" {
				entries[r] = d.node(r)
			}
		}
	}
	for _, names := range [...]iter.Seq[string]{maps.Keys(t.Declared.Links), maps.Keys(t.FoundAs)} {
		for name := range names {
			_, found := t.FoundAs[name]
			if r := compile.LinkRef(name); found || d.disagreements[r] != "" {
				entries[r] = d.link(r)
			}
		}
	}
	return entries
}

func (d *display) node(r compile.Ref) *model.PathpulseNetwork_Network_Nodes {
	state := &model.PathpulseNetwork_Network_Nodes_State{
		Found:        yangleaf.Optional(d.topology.Revealed[r.Name]),
		Disagreement: yangleaf.Optional(d.disagreements[r]),
	}
	for _, addr := range d.topology.Loopbacks[r.Name] {
		state.Addresses = append(state.Addresses, addr.String())
	}
	return &model.PathpulseNetwork_Network_Nodes{Name: &r.Name, State: state}
}

func (d *display) link(r compile.Ref) *model.PathpulseNetwork_Network_Links {
	_, found := d.topology.FoundAs[r.Name]
	merged, declared := d.topology.Links[r.Name], d.topology.Declared.Links[r.Name]
	return &model.PathpulseNetwork_Network_Links{
		Name:  &r.Name,
		A:     foundPart(merged.A, declared.A),
		Z:     (*model.PathpulseNetwork_Network_Links_Z)(foundPart(merged.Z, declared.Z)),
		State: &model.PathpulseNetwork_Network_Links_State{Found: yangleaf.Optional(found), Disagreement: yangleaf.Optional(d.disagreements[r])},
	}
}

// foundPart returns the leaves of a link's end that the intent does not give, or nil.
func foundPart(merged, declared network.End) *model.PathpulseNetwork_Network_Links_A {
	if merged == declared {
		return nil
	}
	part := new(model.PathpulseNetwork_Network_Links_A)
	if declared.Node == "" {
		part.Node = &merged.Node
	}
	if declared.Interface == "" {
		part.Interface = yangleaf.Optional(merged.Interface)
	}
	if !declared.Address.IsValid() {
		part.Address = compile.AddrLeaf(merged.Address)
	}
	return part
}

// put returns a root with an entry replaced, or removed for nil.
func (d *display) put(root *yangtree.Node, at yangtree.Path, entry ygot.GoStruct) *yangtree.Node {
	var value, next *yangtree.Node
	var err error
	if entry != nil {
		value, err = schema.Network().Encode(at, entry)
	}
	if err == nil {
		next, err = root.Put(at, value)
	}
	if err != nil {
		d.log.Warn("state is left out", "path", at.String(), "error", err)
		return root
	}
	return next
}

// announce tells of a change leaf by leaf, since the intent and the monitor have others beside them.
func (d *display) announce(r compile.Ref, before, after *yangtree.Node) {
	_, isDeclaredLink := d.topology.Declared.Links[r.Name]
	isDeclared := isDeclaredLink && r == compile.LinkRef(r.Name) || d.topology.Declared.HasNode(r.Name) && r == compile.NodeRef(r.Name)
	if after == nil && !isDeclared {
		d.notify(r.Path(), before, nil)
		return
	}
	for _, container := range [...]string{"a", "z", "state"} {
		was, is := before.Child(container), after.Child(container)
		for _, leaf := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(was.Names(), is.Names())))) {
			d.notify(r.Path().Child(container).Child(leaf), was.Child(leaf), is.Child(leaf))
		}
	}
}
