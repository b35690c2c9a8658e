package lsp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/network"
)

// routeRow is what is shown of a path's route. It shares its lists with the path, which never changes them.
type routeRow struct {
	spec   *Spec
	source network.Source
	gapped bool
	hops   []network.Hop
	// more is nil for a route that is one known way and has never moved, as most are.
	more *routeDetails
}

type routeDetails struct {
	branches, traced []network.Hop
	broken           network.Break
	// instead has the hops that the tables give, if the intent gives others.
	instead []network.Hop
	former  []network.Route
}

func (p *path) routeRow() routeRow {
	route := p.Route()
	r := routeRow{spec: p.spec, source: route.Source, gapped: route.Gapped, hops: route.Hops}
	more := routeDetails{branches: route.Branches, traced: route.Traced, broken: p.Break, former: p.Former}
	if tables := p.Routes.From(network.FromTables); route.Source == network.FromIntent && contradicts(tables, route) {
		more.instead = tables.Hops
	}
	if !more.equal(&routeDetails{}) {
		r.more = new(more)
	}
	return r
}

// contradicts reports whether the tables are sure of a route that leaves out one of the given hops.
func contradicts(tables, given network.Route) bool {
	if len(tables.Hops) == 0 || tables.Gapped || len(tables.Traced) > 0 {
		return false
	}
	all := tables.AllHops()
	return slices.ContainsFunc(given.Hops, func(hop network.Hop) bool { return !slices.Contains(all, hop) })
}

func (r *routeRow) equal(other *routeRow) bool {
	return r.source == other.source && r.gapped == other.gapped && slices.Equal(r.hops, other.hops) && r.more.equal(other.more)
}

func (d *routeDetails) equal(other *routeDetails) bool {
	if d == nil || other == nil {
		return d == other
	}
	sameMove := func(a, b network.Route) bool { return a.Until.Equal(b.Until) && a.SameWay(b) }
	return d.broken == other.broken && slices.Equal(d.branches, other.branches) && slices.Equal(d.traced, other.traced) &&
		slices.Equal(d.instead, other.instead) && slices.EqualFunc(d.former, other.former, sameMove)
}

func (r *routeRow) learned() bool {
	return r.source == network.FromTables || r.source == network.FromTraceroute
}

// wholeLinks returns the route's links if they are all known.
func (r *routeRow) wholeLinks() []string {
	if r.gapped {
		return nil
	}
	return network.LinkNames(r.hops)
}

var routeSources = map[network.Source]model.E_PathpulseNetwork_RouteSource{
	network.FromIntent:     model.PathpulseNetwork_RouteSource_intent,
	network.FromMultipath:  model.PathpulseNetwork_RouteSource_multipath,
	network.FromTables:     model.PathpulseNetwork_RouteSource_tables,
	network.FromTraceroute: model.PathpulseNetwork_RouteSource_traceroute,
}

// render returns nil if nothing is known of the route.
func (r *routeRow) render() *model.PathpulseNetwork_Network_Lsps_State_Route {
	if r.source == 0 && r.more == nil {
		return nil
	}
	shown := &model.PathpulseNetwork_Network_Lsps_State_Route{
		Source: routeSources[r.source], Hops: network.LinkNames(r.hops), Detail: yangleaf.Optional(r.detail()),
	}
	if r.more == nil {
		return shown
	}
	shown.Branches = linkSet(r.more.branches)
	shown.Traced = linkSet(r.more.traced)
	for i, former := range r.more.former {
		previous := shown.GetOrCreatePrevious(uint8(i + 1))
		previous.Until = yangleaf.Time(former.Until)
		previous.Hops = network.LinkNames(former.Hops)
		if i == 0 {
			shown.Moved = previous.Until
		}
	}
	return shown
}

// linkSet names each link once. Branches may cross one in both directions.
func linkSet(hops []network.Hop) []string {
	links := network.LinkNames(hops)
	slices.Sort(links)
	return slices.Compact(links)
}

// memberRoute returns the same route in the struct that is generated for an LSP's further path.
func memberRoute(r *model.PathpulseNetwork_Network_Lsps_State_Route) *model.PathpulseNetwork_Network_Lsps_Paths_Route {
	if r == nil {
		return nil
	}
	shown := &model.PathpulseNetwork_Network_Lsps_Paths_Route{
		Source: r.Source, Hops: r.Hops, Branches: r.Branches, Traced: r.Traced, Detail: r.Detail, Moved: r.Moved,
	}
	for index, previous := range r.Previous {
		*shown.GetOrCreatePrevious(index) = model.PathpulseNetwork_Network_Lsps_Paths_Route_Previous(*previous)
	}
	return shown
}

func (r *routeRow) detail() string {
	switch {
	case r.more != nil && r.more.broken != network.Break{}:
		return describeBreak(r.more.broken, r.spec.Egress)
	case r.more != nil && r.more.instead != nil:
		return "the forwarding tables lead it by " + strings.Join(network.LinkNames(r.more.instead), ", ") + ", and not by its hops"
	case r.gapped:
		return describeGaps(r.hops, r.spec.Ingress, r.spec.Egress)
	}
	return ""
}

func describeBreak(b network.Break, egress string) string {
	switch b.Kind {
	case network.NoRoute:
		return fmt.Sprintf("%s has no route to %s", b.Node, egress)
	case network.Unlabelled:
		return fmt.Sprintf("%s has no label from %s", b.Node, b.Next)
	case network.NoLabelEntry:
		return b.Node + " has no entry for the label that it is sent"
	default:
		return fmt.Sprintf("%s sends the packets back to %s, in a loop", b.Node, b.Next)
	}
}

func describeGaps(hops []network.Hop, ingress, egress string) string {
	var gaps []string
	at := ingress
	for _, hop := range append(slices.Clip(hops), network.Hop{From: egress}) {
		if hop.From != at {
			gaps = append(gaps, fmt.Sprintf("from %s to %s", at, hop.From))
		}
		at = hop.To
	}
	if len(gaps) == 0 {
		return "a part of an equal-cost branch cannot be seen"
	}
	return "the way " + strings.Join(gaps, " and ") + " cannot be seen"
}
