package tree

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// linksAtRef stands among a tree's Sources for the set of links that a node has.
func linksAtRef(node string) compile.Ref { return compile.Ref{List: "links at", Name: node} }

// followLinks has the trees derived again that take their head's only link, if it has gained one.
func (p planner) followLinks() {
	for _, name := range p.ChangedLinks() {
		if l, ok := p.Link(name); ok {
			p.Touch(linksAtRef(l.A.Node))
			p.Touch(linksAtRef(l.Z.Node))
		}
	}
}

// growTree gives the links their direction, outwards from the head.
func (p planner) growTree(d *draft) (err error) {
	if d.Traced = len(d.links) == 0; d.Traced {
		if d.links, err = p.firstLinks(d); err != nil {
			return err
		}
	}
	for _, name := range d.links {
		d.Sources = append(d.Sources, compile.LinkRef(name))
	}
	if err := p.leaveOutAwaitedLinks(d); err != nil {
		return err
	}
	branches, err := network.Branch(p, d.Head, d.links)
	if err != nil {
		return p.ownerOf(d, d.links...).Refuse("links", "%v", err)
	}
	d.Branches = branches.Hops
	d.toNode = branches.To
	if len(d.Branches) == 0 {
		return d.awaitedLink
	}
	return nil
}

// leaveOutAwaitedLinks does so with a group's links that have not been found yet, so that a new
// site does not put every channel on hold.
func (p planner) leaveOutAwaitedLinks(d *draft) error {
	var known []string
	for _, name := range d.links {
		switch err := p.CheckLinks(d.ref, []string{name}); {
		case err == nil:
			known = append(known, name)
		case compile.Awaits(err) && !d.Traced && !slices.Contains(d.in.Links, name):
			d.awaitedLink = err
		case compile.Awaits(err):
			return err
		default:
			return p.CheckLinks(p.ownerOf(d, name), []string{name})
		}
	}
	d.links = known
	return nil
}

// firstLinks returns those on which the head of a tree without links sends.
func (p planner) firstLinks(d *draft) ([]string, error) {
	if len(d.in.Branches) > 0 || len(d.in.Tails) == 0 || !d.head.HasAgent() {
		return slices.Sorted(maps.Keys(d.in.Branches)), nil
	}
	d.Sources = append(d.Sources, linksAtRef(d.Head))
	links := p.LinksAt(d.Head)
	// The links that the intent gives come first, so that a finding never changes a tree that works.
	declared := slices.DeleteFunc(slices.Clone(links), func(name string) bool { return p.Entry(compile.LinkRef(name)).Child("a") == nil })
	if len(declared) > 0 {
		links = declared
	}
	switch len(links) {
	case 0:
		return nil, compile.AwaitLink(d.Head, d.ref.Refuse("", "no link of its head %q is known, so there is none to send on", d.Head))
	case 1:
		return links, nil
	}
	return nil, d.ref.Refuse("", "it has no links, and its head %q could send on %s; name those that the tree takes, as in branches: [{link: %s}]",
		d.Head, correlate.List(links, "or"), links[0])
}

// checkBranches refuses the links that are no part of the tree.
func (p planner) checkBranches(d *draft) error {
	for _, name := range slices.Sorted(maps.Keys(d.in.Branches)) {
		if !slices.ContainsFunc(d.Branches, func(h network.Hop) bool { return h.Link == name && h.From == d.Head }) {
			return d.ref.Refuse("branches", "link %q is not one of the tree's links at the head", name)
		}
	}
	for _, name := range d.links {
		l, _ := p.Link(name)
		if _, reached := d.toNode[l.A.Node]; !reached && d.awaitedLink == nil {
			return p.ownerOf(d, name).Refuse("links", "link %q is not connected to the head %q", name, d.Head)
		}
	}
	return nil
}
