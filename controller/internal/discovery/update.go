package discovery

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/controller/internal/merge"
)

// The bounds of a record. What lies beyond them is not found.
const (
	MaxLoopbacks = 8
	// MaxLinks is for each router. The links that have been replaced count towards MaxGoneLinks.
	MaxLinks     = 256
	MaxGoneLinks = 64
	MaxRevealed  = 2000
	maxAliases   = 256
	maxFeatures  = 64
)

// finder is the work on one record.
type finder struct {
	declared *merge.Declared
	Evidence

	routers map[string]*Router
	// links has each link under both of its nodes. seen has those that the evidence shows now.
	links map[string][]*Link
	seen  map[*Link]bool

	// ports are those of the live agents, in order.
	ports []*port
	// owners has the node of each address that is known. It is "" if several have it.
	owners map[netip.Addr]string
	// byMAC has the ports of all agents that have reported.
	byMAC    map[string][]*port
	revealed int
}

// Update returns the record that follows from new evidence or a new intent.
func Update(old Record, declared *merge.Declared, evidence Evidence) Record {
	f := &finder{
		declared: declared,
		Evidence: evidence,
		routers:  map[string]*Router{},
		links:    map[string][]*Link{},
		seen:     map[*Link]bool{},
		owners:   map[netip.Addr]string{},
		byMAC:    map[string][]*port{},
	}
	f.load(old)
	f.readAgents()
	f.findLoopbacks()
	f.findOwners()
	f.followMembers()
	f.findLinksBetweenAgents()
	if !f.Incomplete {
		for _, trace := range f.Traces {
			f.followTrace(trace)
		}
	}
	f.followNextHops()
	f.replaceLinks()
	f.nameLinks()
	return f.record()
}

// load copies a record, without the nodes that have left the intent.
func (f *finder) load(old Record) {
	for name := range f.declared.Nodes {
		f.routers[name] = new(Router)
	}
	for name, router := range old {
		if router.Revealed && !f.declared.HasNode(name) {
			f.revealed++
		} else if !f.declared.HasNode(name) {
			continue
		}
		router.Revealed = !f.declared.HasNode(name)
		router.Loopbacks = slices.Clone(router.Loopbacks)
		router.Aliases = slices.Clone(router.Aliases)
		router.Links = nil
		f.routers[name] = &router
	}
	for _, name := range slices.Sorted(maps.Keys(old)) {
		for _, l := range old[name].Links {
			if f.routers[l.A.Node] != nil && f.routers[l.Z.Node] != nil {
				f.addLink(&l)
			}
		}
	}
}

// reports says whether a node has an agent that has told us of its interfaces.
func (f *finder) reports(node string) bool {
	return f.declared.Nodes[node].HasAgent && f.Agents[node].Interfaces != nil
}

func (f *finder) nodes() []string { return slices.Sorted(maps.Keys(f.routers)) }

func (f *finder) readAgents() {
	for _, name := range f.nodes() {
		node, agent := f.declared.Nodes[name], f.Agents[name]
		if !node.HasAgent {
			continue
		}
		ports := portsOf(name, agent, node.VRF)
		for _, p := range ports {
			if p.MAC != "" {
				f.byMAC[p.MAC] = append(f.byMAC[p.MAC], p)
			}
		}
		if agent.Live {
			f.routers[name].Heard = true
			f.routers[name].Features = append(f.routers[name].Features[:0:0], agent.Features[:min(len(agent.Features), maxFeatures)]...)
			f.ports = append(f.ports, ports...)
		}
	}
}

// record returns the result. It is equal to the old record if nothing has changed.
func (f *finder) record() Record {
	record := Record{}
	for name, router := range f.routers {
		gone := 0
		for _, l := range f.links[name] {
			if l.A.Node != name {
				continue
			}
			if l.Gone {
				gone++
			}
			if !l.Gone || gone <= MaxGoneLinks {
				router.Links = append(router.Links, *l)
			}
		}
		slices.SortFunc(router.Links, func(a, b Link) int { return strings.Compare(a.Name, b.Name) })
		router.Features = nilIfEmpty(router.Features)
		router.Loopbacks = nilIfEmpty(router.Loopbacks)
		if !router.IsZero() && (!router.Revealed || len(f.links[name]) > 0) {
			record[name] = *router
		}
	}
	return record
}

// IsZero reports whether nothing has been found of the router.
func (r Router) IsZero() bool { return reflect.DeepEqual(r, Router{}) }

func nilIfEmpty[T any](items []T) []T {
	if len(items) == 0 {
		return nil
	}
	return items
}
