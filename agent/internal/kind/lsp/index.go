package lsp

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// lspIndex finds the LSPs that start here. Of several that look alike, a return-path comes
// before an ingress's, and then the first name.
type lspIndex struct {
	byFEC   map[lspping.FEC]*spec.LSP
	byStack map[stackKey]*spec.LSP
	byTop   map[mpls.Label]*spec.LSP
	// routed are those whose labels are the kernel's.
	routed []*spec.LSP
}

// stackKey is a stack that can be compared. One that is too deep equals none that can be pushed.
type stackKey struct {
	labels [mpls.MaxDepth]mpls.Label
	depth  int
}

func keyOf(stack mpls.Stack) stackKey {
	key := stackKey{depth: len(stack)}
	copy(key.labels[:], stack)
	return key
}

func newLSPIndex(config *Config) *lspIndex {
	x := &lspIndex{byFEC: map[lspping.FEC]*spec.LSP{}, byStack: map[stackKey]*spec.LSP{}, byTop: map[mpls.Label]*spec.LSP{}}
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(config.Ingress))) {
		x.add(&config.Ingress[name].LSP)
	}
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(config.Returns))) {
		x.add(config.Returns[name])
	}
	return x
}

// add replaces any that looks alike.
func (x *lspIndex) add(l *spec.LSP) {
	x.byFEC[l.FEC] = l
	if tunnel := lspping.TunnelOf(l.FEC); tunnel != nil {
		x.byFEC[tunnel] = l
	}
	if l.Unresolved() {
		x.routed = append(x.routed, l)
	}
	if labels := l.Push.Labels; len(labels) > 0 {
		x.byStack[keyOf(labels)] = l
		x.byTop[labels[0]] = l
	}
}

// named returns the LSP that a FEC stands for, or nil.
func (x *lspIndex) named(fec lspping.FEC) *spec.LSP {
	for _, spelling := range lspping.Spellings(fec) {
		if l := x.byFEC[spelling]; l != nil {
			return l
		}
	}
	return nil
}

// pushing returns an LSP that is configured with just that stack, and one with its top
// label. Either may be nil.
func (x *lspIndex) pushing(labels mpls.Stack) (exact, sameTop *spec.LSP) {
	return x.byStack[keyOf(labels)], x.byTop[labels[0]]
}
