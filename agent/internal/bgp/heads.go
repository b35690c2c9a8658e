package bgp

import (
	"maps"
	"net/netip"
	"slices"
)

// heads holds the attribute of each received route that has one.
type heads struct {
	routes  map[netip.Prefix]map[netip.Addr]Attribute // by prefix, then neighbour
	changed func(netip.Prefix, []Attribute)
}

func newHeads(changed func(netip.Prefix, []Attribute)) *heads {
	return &heads{routes: map[netip.Prefix]map[netip.Addr]Attribute{}, changed: changed}
}

func (h *heads) set(prefix netip.Prefix, neighbor netip.Addr, head Attribute) {
	before := h.distinct(prefix)
	if h.routes[prefix] == nil {
		h.routes[prefix] = map[netip.Addr]Attribute{}
	}
	h.routes[prefix][neighbor] = head
	h.report(prefix, before)
}

func (h *heads) remove(prefix netip.Prefix, neighbor netip.Addr) {
	if _, ok := h.routes[prefix][neighbor]; !ok {
		return
	}
	before := h.distinct(prefix)
	delete(h.routes[prefix], neighbor)
	if len(h.routes[prefix]) == 0 {
		delete(h.routes, prefix)
	}
	h.report(prefix, before)
}

func (h *heads) removeNeighbor(neighbor netip.Addr) {
	for prefix := range h.routes {
		h.remove(prefix, neighbor)
	}
}

func (h *heads) removeAll() {
	for prefix := range h.routes {
		delete(h.routes, prefix)
		h.changed(prefix, nil)
	}
}

func (h *heads) distinct(prefix netip.Prefix) []Attribute {
	return slices.Compact(slices.SortedFunc(maps.Values(h.routes[prefix]), Attribute.compare))
}

func (h *heads) report(prefix netip.Prefix, before []Attribute) {
	if after := h.distinct(prefix); !slices.Equal(before, after) {
		h.changed(prefix, after)
	}
}
