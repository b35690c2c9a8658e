package compile

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// coRouted stands for the LSP that has the same hops reversed.
const coRouted = "co-routed"

// Return is a reverse path that a session may use.
type Return struct {
	// LSP is empty for a segment list.
	LSP  string
	Hops []correlate.Hop
}

// reversePolicy is what an egress is allowed.
type reversePolicy struct{ routedFallback, explicit bool }

// between stands for all LSPs from one node to another. Those that have a reverse
// path are derived from it, since any of them may be, or look like, that path.
func between(from, to string) ref {
	return ref{"between", from + "\x00" + to} // No name has that octet.
}

func betweenEndsOf(entry *yangtree.Node) ref {
	return between(entry.Child("from").Value(), entry.Child("to").Value())
}

// touchForwardLSPs marks the LSPs that a changed one may be the reverse of.
func (p *planner) touchForwardLSPs() {
	for _, r := range p.changedLSPs() {
		if old := p.was.lsps[r.name]; old != nil {
			p.touch(between(old.Ingress, old.Egress))
		}
		if entry := p.entry(r); entry != nil {
			p.touch(betweenEndsOf(entry))
			p.arrivals.Add(betweenEndsOf(entry), r.name)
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
		if r := (ref{lspList, name}); betweenEndsOf(p.entry(r)) == pair {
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
		return d.ref.refuse("", "routed-fallback and reverse-as mean nothing without a reverse path")
	case len(d.in.Reverse)+len(segments) == 0:
		return nil
	case !d.in.GetMonitored():
		return d.ref.refuse("", "it is not monitored, so it has no session for a reverse path to carry")
	case d.in.GetReplyMode() == model.PathpulseTypes_ReplyMode_none:
		return d.ref.refuse("reply-mode", "a reverse path is accepted or refused by echo reply, so one must be asked for")
	case len(d.in.Reverse) > 0 && len(segments) > 0:
		return d.ref.refuse("reverse-segments", "give either these or reverse")
	case len(segments) > 0:
		return p.followSegments(d)
	}
	d.Returns, d.policy.explicit = map[string]Return{}, d.in.GetReverseAs() == model.PathpulseNetwork_ReverseForm_labels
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

func (p *planner) followSegments(d *draft) error {
	var path lspping.Path
	for _, text := range d.in.ReverseSegments {
		if path.Segments = append(path.Segments, address(text)); !routable(address(text)) {
			return d.ref.refuse("reverse-segments", "%s is not a routable unicast address", text)
		}
	}
	if !d.ipv6 {
		return d.ref.refuse("reverse-segments", "they need a session over IPv6, and its FEC is IPv4")
	}
	d.Returns, d.policy.explicit = map[string]Return{path.String(): {}}, true
	d.reverse = []fields{{"preference": 1, "segments": path.Segments}}
	return nil
}

func (p *planner) findWayBack(d *draft, name string) (*draft, error) {
	ways := p.waysBack(d)
	if name == coRouted {
		i := slices.IndexFunc(ways, func(way *draft) bool { return !way.Multipath && reversed(way.Hops, d.Hops) })
		switch {
		case len(d.Hops) == 0:
			return nil, d.ref.refuse("reverse", "its own hops are not given, so nothing is known to be co-routed")
		case i < 0:
			return nil, d.ref.refuse("reverse", "no LSP from %q to %q has its hops reversed; add one, with monitored: false if it needs no session", d.Egress, d.Ingress)
		}
		return ways[i], nil
	}
	i, entry := slices.IndexFunc(ways, func(way *draft) bool { return way.Name == name }), p.entry(ref{lspList, name})
	switch {
	case entry == nil:
		return nil, d.ref.refuse("reverse", "%s", undefined("lsp", name))
	case betweenEndsOf(entry) != between(d.Egress, d.Ingress):
		return nil, d.ref.refuse("reverse", "lsp %q leads from %q to %q, and not from the egress %q back to the ingress %q",
			name, entry.Child("from").Value(), entry.Child("to").Value(), d.Egress, d.Ingress)
	case i < 0:
		return nil, d.ref.refuse("reverse", "lsp %q is not sound", name)
	}
	return ways[i], nil
}

func reversed(back, hops []correlate.Hop) bool {
	back = slices.Clone(back)
	slices.Reverse(back)
	return slices.EqualFunc(back, hops, func(a, b correlate.Hop) bool { return a.Link == b.Link })
}

// named returns how an ingress names this LSP as a reverse path. It is empty if
// the LSP cannot be named in that form.
func (d *draft) named(form model.E_PathpulseNetwork_ReverseForm) (lspping.Path, fields) {
	switch tunnel := lspping.TunnelOf(d.fec); {
	case form == model.PathpulseNetwork_ReverseForm_labels:
		return lspping.Path{Labels: d.pushed}, fields{"labels": d.pushed.String()}
	case form == model.PathpulseNetwork_ReverseForm_fec:
		return lspping.Path{FECs: []lspping.FEC{d.fec}}, fields{"fec": d.fecs["fec"]}
	case tunnel != nil:
		return lspping.Path{FECs: []lspping.FEC{tunnel}}, fields{"fec": d.fecs["fec"], "any-lsp": true}
	}
	return lspping.Path{}, nil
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
	path, entry := back.named(form)
	switch {
	case back.Kernel && form == model.PathpulseNetwork_ReverseForm_labels:
		return d.ref.refuse("reverse-as", "%s; name it by its fec", back.unknownLabels())
	case path.Empty():
		return d.ref.refuse("reverse-as", "lsp %q has no %v to be named by", back.Name, form)
	}
	for _, other := range p.waysBack(d) {
		sameWay := other.leavesAs(back)
		if theirs, _ := other.named(form); !sameWay && slices.Equal(theirs.FECs, path.FECs) && slices.Equal(theirs.Labels, path.Labels) {
			return d.ref.refuse("reverse", "%q could not tell lsp %q from %q, since both are %v; use another reverse-as", d.Egress, back.Name, other.Name, &path)
		}
	}
	d.Returns[path.String()] = Return{back.Name, back.Hops}
	entry = maps.Clone(entry)
	entry["preference"] = len(d.reverse) + 1
	d.reverse = append(d.reverse, entry)
	return nil
}
