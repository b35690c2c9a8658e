package lsp

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// group is the paths of an LSP that has several: one for each next hop that the kernel has, or
// for each equal-cost path that its ingress has found. A nil group has just the first.
type group struct {
	// first has the LSP's own name.
	first *path
	// members are the others, by name.
	members map[string]*path
}

func (p *path) isMember() bool { return p.group != nil && p.group.first != p }

func (g *group) size() int {
	if g == nil {
		return 1
	}
	return 1 + len(g.members)
}

// all returns the first path, and then the others in order of name.
func (g *group) all() []*path {
	members := slices.SortedFunc(maps.Values(g.members), func(a, b *path) int { return a.ID.Compare(b.ID) })
	return slices.Insert(members, 0, g.first)
}

// follow passes a change of intent on to the members.
func (g *group) follow(spec *Spec, now time.Time) {
	if g == nil {
		return
	}
	for _, member := range g.members {
		member.spec = spec
		member.AdminDown = spec.AdminDown
		member.Detection = spec.Detection
		member.Measuring = spec.Measuring
		member.sources.Configure(spec.method(), now)
		member.watcher.Paths.Rejoin(&member.Path)
	}
}

// syncMembers gives a group a member for each further session that its ingress runs.
func (w *watcher) syncMembers(g *group, now time.Time) {
	ingress := g.first.Near.Node
	lsp := nameAt{ingress, g.first.ID.Name}
	for name, member := range g.members {
		if !ingress.Managed() || !w.memberNames.Has(lsp, name) {
			w.remove(member)
		}
	}
	for name := range w.memberNames.All(lsp) {
		if ingress.Managed() && w.find(name) == nil {
			w.addMember(g, name, now)
		}
	}
}

func (w *watcher) addMember(g *group, name string, now time.Time) {
	spec := g.first.spec
	member := w.newPath(name, spec)
	member.group = g
	member.Parent = spec.ID.Name
	if g.members == nil {
		g.members = map[string]*path{}
	}
	g.members[name] = member

	own := spec.Path
	own.ID = network.LSPID(name)
	own.Hops = nil // Those of the intent are the first path's.
	w.Paths.Add(&member.Path, &own, now)
	member.sources.Configure(spec.method(), now)
	w.Paths.Join(&member.Path, now)
}

// endGroup leaves an LSP with only its first path.
func (w *watcher) endGroup(first *path) {
	if first.group == nil {
		return
	}
	for _, member := range first.group.members {
		w.remove(member)
	}
	first.group = nil
}

// host returns the member on whose next hop the first path runs, for want of one of its own, or nil.
func (g *group) host() *path {
	for _, p := range g.members {
		if p.standsForANextHop() && p.Status != "" && p.sharesNextHop(g.first) {
			return p
		}
	}
	return nil
}

// firstEntropyLabel is the lowest that an agent steers a path by.
const firstEntropyLabel = 1024

// standsForANextHop tells such a member from one that a search has found, which is named by an
// address or an entropy label.
func (p *path) standsForANextHop() bool {
	number, err := strconv.Atoi(strings.TrimPrefix(p.ID.Name, network.MemberName(p.Parent, "")))
	return err == nil && number < firstEntropyLabel
}

func (p *path) sharesNextHop(other *path) bool {
	a, b := p.Near.Session(), other.Near.Session()
	return a != nil && b != nil && a.NextHop.IsValid() && a.NextHop == b.NextHop && a.Interface == b.Interface
}

// distinct is all, less the first path and those that it has found if they only repeat a host's.
func (g *group) distinct() (all []*path, host *path) {
	if host = g.host(); host == nil {
		return g.all(), nil
	}
	return slices.DeleteFunc(g.all(), func(p *path) bool {
		return p != host && p.sharesNextHop(host) && !strings.HasPrefix(p.ID.Name, network.MemberName(host.ID.Name, ""))
	}), host
}

// degraded is the status of an LSP of which only some paths are up.
const degraded correlate.Status = "degraded"

// verdict returns that on the LSP as a whole.
func (g *group) verdict() verdict {
	distinct, host := g.distinct()
	v := cmp.Or(host, g.first).verdict()
	if v.status == correlate.Up && g.first.Status != correlate.Up {
		v.detail = fmt.Sprintf("%s runs beside %s, and is %s", g.first.ID.Name, host.ID.Name, g.first.Status)
	}
	up := 0
	var amiss *path
	for _, p := range distinct {
		switch {
		case p.Status == correlate.Up:
			up++
			if v.status == correlate.Up {
				v.detail = cmp.Or(v.detail, p.Detail)
			}
		case amiss == nil && p.Status != correlate.Starting:
			amiss = p
		}
	}
	if up > 0 && amiss != nil {
		v.status, v.direction, v.since = degraded, "", amiss.Since
		v.detail = fmt.Sprintf("%d of %d paths are up; %s is %s", up, len(distinct), amiss.ID.Name, amiss.Status)
		if amiss.Via != "" {
			v.detail += " (by " + amiss.Via + ")"
		}
	}
	return v
}
