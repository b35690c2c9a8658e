package lsp

import (
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// coRouted stands for the LSP that has the same hops reversed.
const coRouted = "co-routed"

// Return is a reverse path that a session may use.
type Return struct {
	// Path is how the ingress asks for it.
	Path lspping.Path
	// LSP is empty for a segment list.
	LSP  string
	Hops []network.Hop
}

// reversePolicy is what an egress is allowed.
type reversePolicy struct{ routedFallback, explicit bool }

// between stands for all LSPs from one node to another. Those that have a reverse
// path are derived from it, since any of them may be, or look like, that path.
func between(from, to string) compile.Ref {
	return compile.Ref{List: "between", Name: from + "\x00" + to} // No name has that octet.
}

func betweenEndsOf(entry *yangtree.Node) compile.Ref {
	return between(entry.Child("from").Value(), entry.Child("to").Value())
}

// touchForwardLSPs marks the LSPs that a changed one may be the reverse of.
func (p *planner) touchForwardLSPs() {
	for _, r := range p.changedLSPs() {
		if old := p.old(r.Name); old != nil {
			p.Touch(between(old.Ingress, old.Egress))
		}
		if entry := p.entry(r); entry != nil {
			p.Touch(betweenEndsOf(entry))
			p.arrivals.Add(betweenEndsOf(entry), r.Name)
		}
	}
}

// waysBack returns the outlines of the sound LSPs from a draft's egress to its
// ingress, by name.
func (p *planner) waysBack(d *draft) []*draft {
	pair := between(d.Egress, d.Ingress)
	ways, known := p.ways[pair]
	if known {
		return ways
	}
	names := slices.AppendSeq(slices.Collect(p.was.between.All(pair)), p.arrivals.All(pair))
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		if r := lspRef(name); betweenEndsOf(p.entry(r)) == pair {
			if way, err := p.locate(r); err == nil && way.shape() == nil { // Its errors are reported as its own.
				ways = append(ways, way)
			}
		}
	}
	p.ways[pair] = ways
	return ways
}

func (p *planner) findReverse(d *draft) error {
	segments := d.in.ReverseSegments
	d.policy.routedFallback = d.in.GetRoutedFallback()
	switch {
	case len(d.in.Reverse)+len(segments) == 0 && (d.in.RoutedFallback != nil || d.node.Child("reverse-as") != nil):
		return d.ref.Refuse("", "routed-fallback and reverse-as mean nothing without a reverse path")
	case len(d.in.Reverse)+len(segments) == 0:
		return nil
	case !d.in.GetMonitored():
		return d.ref.Refuse("", "it is not monitored, so it has no session for a reverse path to carry")
	}
	if err := rules.ReverseReply(d.at, d.in.GetReplyMode() != model.PathpulseTypes_ReplyMode_none); err != nil {
		return err
	}
	switch {
	case len(d.in.Reverse) > 0 && len(segments) > 0:
		return d.ref.Refuse("reverse-segments", "give either these or reverse")
	case len(segments) > 0:
		return d.followSegments()
	}
	d.policy.explicit = d.in.GetReverseAs() == model.PathpulseNetwork_ReverseForm_labels
	for _, name := range d.in.Reverse {
		back, err := p.findWayBack(d, name)
		if err == nil {
			err = p.addReverse(d, back)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *draft) followSegments() error {
	var path lspping.Path
	for _, text := range d.in.ReverseSegments {
		path.Segments = append(path.Segments, compile.ParseAddr(text))
	}
	if err := rules.Segments(d.at.Child("reverse-segments"), path.Segments, d.ipv6); err != nil {
		return err
	}
	d.policy.explicit = true
	d.addReturn(Return{Path: path}).Segments = d.in.ReverseSegments
	return nil
}

func (p *planner) findWayBack(d *draft, name string) (*draft, error) {
	ways := p.waysBack(d)
	if name == coRouted {
		i := slices.IndexFunc(ways, func(way *draft) bool {
			return !way.Multipath && !way.isRoundTrip() && slices.Equal(way.Hops, network.Reversed(d.Hops))
		})
		switch {
		case len(d.Hops) == 0:
			return nil, d.ref.Refuse("reverse", "its own hops are not given, so nothing is known to be co-routed")
		case i < 0:
			return nil, d.ref.Refuse("reverse", "no LSP from %q to %q has its hops reversed; add one, with monitored: false if it needs no session", d.Egress, d.Ingress)
		}
		return ways[i], nil
	}
	i, entry := slices.IndexFunc(ways, func(way *draft) bool { return way.ID.Name == name }), p.entry(lspRef(name))
	switch {
	case entry == nil:
		return nil, d.ref.Refuse("reverse", "%s", compile.Undefined("lsp", name))
	case betweenEndsOf(entry) != between(d.Egress, d.Ingress):
		return nil, d.ref.Refuse("reverse", "lsp %q leads from %q to %q, and not from the egress %q back to the ingress %q",
			name, entry.Child("from").Value(), entry.Child("to").Value(), d.Egress, d.Ingress)
	case i < 0:
		return nil, d.ref.Refuse("reverse", "lsp %q is not sound", name)
	}
	return ways[i], nil
}

// named returns how an ingress names this LSP as a reverse path. It is empty if
// the LSP cannot be named in that form.
func (d *draft) named(form model.E_PathpulseNetwork_ReverseForm) lspping.Path {
	switch tunnel := lspping.TunnelOf(d.fec); {
	case form == model.PathpulseNetwork_ReverseForm_labels:
		return lspping.Path{Labels: d.pushed}
	case form == model.PathpulseNetwork_ReverseForm_fec:
		return lspping.Path{FECs: []lspping.FEC{d.fec}}
	case tunnel != nil:
		return lspping.Path{FECs: []lspping.FEC{tunnel}}
	}
	return lspping.Path{}
}

// leavesAs reports whether two LSPs with one FEC send their packets the same way.
func (d *draft) leavesAs(other *draft) bool {
	if d.Kernel != other.Kernel || d.Kernel && (d.iface != other.iface || d.in.GetTable() != other.in.GetTable()) {
		return false
	}
	if !d.nextHop.IsValid() && d.iface != other.iface {
		return false
	}
	return d.nextHop == other.nextHop && slices.Equal(d.pushed, other.pushed)
}

func (p *planner) addReverse(d, back *draft) error {
	form := d.in.GetReverseAs()
	path := back.named(form)
	switch {
	case back.isRoundTrip():
		return d.ref.Refuse("reverse", "lsp %q is probed by %v, so it cannot carry answers; add a copy of it with monitored: false", back.ID.Name, back.in.GetProbe())
	case back.Kernel && form == model.PathpulseNetwork_ReverseForm_labels:
		return d.ref.Refuse("reverse-as", "%s; name it by its fec", compile.UnknownLabels(&back.Path))
	case path.Empty():
		return d.ref.Refuse("reverse-as", "lsp %q has no %v to be named by", back.ID.Name, form)
	}
	for _, other := range p.waysBack(d) {
		sameWay := other.leavesAs(back)
		if theirs := other.named(form); !sameWay && !other.isRoundTrip() && slices.Equal(theirs.FECs, path.FECs) && slices.Equal(theirs.Labels, path.Labels) {
			return d.ref.Refuse("reverse", "%q could not tell lsp %q from %q, since both are %v; use another reverse-as", d.Egress, back.ID.Name, other.ID.Name, &path)
		}
	}
	entry := d.addReturn(Return{Path: path, LSP: back.ID.Name, Hops: back.Hops})
	if form == model.PathpulseNetwork_ReverseForm_labels {
		entry.Labels = new(path.Labels.String())
		return nil
	}
	entry.AnyLsp = yangleaf.Optional(form != model.PathpulseNetwork_ReverseForm_fec)
	return yangtree.Decode(back.fecs.Child("fec"), entry.GetOrCreateFec())
}

// addReturn adds a reverse path after those that are preferred, and returns the ingress's entry for it.
func (d *draft) addReturn(r Return) *reverseEntry {
	d.Returns = append(d.Returns, r)
	if d.reverse == nil {
		d.reverse = map[uint8]*reverseEntry{}
	}
	preference := uint8(len(d.Returns))
	d.reverse[preference] = &reverseEntry{Preference: &preference}
	return d.reverse[preference]
}
