// Package merge makes one topology of what the intent declares and what has been found. Where
// they differ, the intent wins.
package merge

import (
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Topology is the result. It is never changed.
type Topology struct {
	Declared *Declared
	Findings *intended.Findings

	// Links has those that are in force, by name. FoundAs has those of them that were found, as
	// they were found.
	Links   map[string]network.Link
	FoundAs map[string]network.Link
	// Revealed has the nodes that the intent lacks.
	Revealed map[string]bool
	// Loopbacks has the addresses of the nodes that the intent gives none.
	Loopbacks map[string][]netip.Addr
}

// New merges findings with an intent. Any findings will do: those that do not fit are left out.
func New(declared *Declared, found *intended.Findings) *Topology {
	t := &Topology{
		Declared:  declared,
		Findings:  found,
		Links:     map[string]network.Link{},
		FoundAs:   map[string]network.Link{},
		Revealed:  map[string]bool{},
		Loopbacks: map[string][]netip.Addr{},
	}
	t.mergeLinks()
	t.mergeLoopbacks()
	return t
}

// mayBeNode reports whether a found link can end at a node of that name.
func (t *Topology) mayBeNode(name string) bool {
	if t.Declared.HasNode(name) {
		return true
	}
	_, isLink := t.Declared.Links[name]
	return t.Findings.Nodes[name].Revealed && !isLink && !t.Declared.HasName(name)
}

func (t *Topology) mergeLoopbacks() {
	taken := map[netip.Addr]bool{}
	for _, node := range t.Declared.Nodes {
		for _, addr := range node.Addresses {
			taken[addr] = true
		}
	}
	var finders, revealed []string
	for name := range t.Findings.Nodes {
		if t.Declared.Nodes[name].FindsAddresses() {
			finders = append(finders, name)
		} else if t.Revealed[name] {
			revealed = append(revealed, name)
		}
	}
	slices.Sort(finders)
	slices.Sort(revealed)
	for _, name := range slices.Concat(finders, revealed) {
		for _, addr := range t.Findings.Nodes[name].Loopbacks {
			if !taken[addr] {
				taken[addr] = true
				t.Loopbacks[name] = append(t.Loopbacks[name], addr)
			}
		}
	}
}

// RiskGroup returns those of a group's links that are in force.
func (t *Topology) RiskGroup(name string) []string {
	return slices.DeleteFunc(slices.Clone(t.Declared.RiskGroups[name]), func(link string) bool {
		_, inForce := t.Links[link]
		return !inForce
	})
}

// Heard reports whether a node's agent has ever been heard.
func (t *Topology) Heard(node string) bool {
	_, ok := t.Findings.Nodes[node]
	return ok
}
