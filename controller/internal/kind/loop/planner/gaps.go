package planner

import (
	"fmt"
	"slices"
)

// Gap is a link that the loops do not cover, or do not tell from others.
type Gap struct {
	Link string
	// Alike is empty if the link is not covered. Otherwise it has, in order, the links that may be
	// suspected with it until the IGP has gone round its cut.
	Alike []string
	// Why says what is lacking, and what would mend it.
	Why string
}

// obstacle says why no loop can cross a link both ways, or returns "".
func (p *planner) obstacle(link Link) string {
	for _, hop := range link.Hops() {
		near, far := link.Ends(hop.From)
		switch {
		case p.needsSID(hop) && link.sidAt(hop.From) == 0:
			return fmt.Sprintf("it has no adjacency-sid at %s", hop.From)
		case hop.From == p.Sender && !far.Address.IsValid() && near.Interface == "":
			return fmt.Sprintf("it has no address at %s for %s to send to", hop.To, hop.From)
		}
	}
	return ""
}

func (p *planner) gaps(loops []Loop) (gaps []Gap) {
	across := map[string][]*Loop{}
	for i := range loops {
		for _, hop := range loops[i].Hops {
			across[hop.Link] = append(across[hop.Link], &loops[i])
		}
	}
	for _, link := range p.watched {
		if len(across[link.Name]) == 0 {
			gaps = append(gaps, Gap{Link: link.Name, Why: p.whyUncovered(link)})
		} else if alike := linksAlike(link.Name, across); len(alike) > 0 {
			gaps = append(gaps, Gap{Link: link.Name, Alike: alike, Why: p.whyAlike(alike, across)})
		}
	}
	return gaps
}

// linksAlike returns the links whose cut may take down the same loops as that of one link. Another
// is told from it by a loop that is sure to cross one of the two, and cannot cross the other.
func linksAlike(link string, across map[string][]*Loop) (alike []string) {
	tellsApart := func(crossed, spared string) bool {
		return slices.ContainsFunc(across[crossed], func(l *Loop) bool { return !l.MayCross(spared) })
	}
	first := across[link][0]
	others := slices.Clone(first.Likely)
	for _, hop := range first.Hops {
		others = append(others, hop.Link)
	}
	for _, other := range others {
		if other != link && !tellsApart(link, other) && !tellsApart(other, link) {
			alike = append(alike, other)
		}
	}
	slices.Sort(alike)
	return slices.Compact(alike)
}

func (p *planner) whyAlike(alike []string, across map[string][]*Loop) string {
	switch {
	case !p.igp.stated:
		return "only routed loops reach it, and their ways are not known; give every link a metric, or raise max-label-depth"
	case slices.ContainsFunc(alike, func(link string) bool { return len(across[link]) == 0 }):
		return "the way to it crosses a link that is not covered"
	}
	return "no loop takes one without the other; give the routers at its ends a node-sid, or raise max-label-depth"
}

func (p *planner) whyUncovered(link Link) string {
	if why := p.obstacle(link); why != "" {
		return why
	}
	if _, reached := p.entranceTo(link.A.Node); !reached {
		return "no link that loops can take leads to it from " + p.Sender
	}
	_, hasA := p.NodeSIDs[link.A.Node]
	_, hasZ := p.NodeSIDs[link.Z.Node]
	if !hasA && !hasZ {
		return fmt.Sprintf("neither end has a node-sid, and no way of adjacency SIDs to it fits in %d labels", p.MaxDepth)
	}
	return fmt.Sprintf("no loop to it fits in %d labels; raise max-label-depth, and give the neighbours of %s a node-sid", p.MaxDepth, p.Sender)
}
