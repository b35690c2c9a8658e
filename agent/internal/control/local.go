package control

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// applyLocal tells the engine and the socket filters what ends here.
func (p *Plane) applyLocal(old *spec.Config) {
	table, vrfs := p.Network.Labels(), p.Network.VRFs()
	sameNetwork := table == p.labelTable && maps.Equal(vrfs, p.local.Load().VRFs)
	if c := p.config; sameNetwork && spec.Same(old.Bindings, c.Bindings) && spec.Same(old.Heads, c.Heads) &&
		spec.Same(old.Tails, c.Tails) && spec.Same(old.Pseudowires, c.Pseudowires) {
		return
	}
	local := &frame.Local{Labels: map[mpls.Label]frame.Use{}, Sessions: map[l2tp.SessionID]int{}, L2TPPorts: map[uint16]bool{}, VRFs: vrfs}
	add := func(use frame.Use, stack ...mpls.Label) {
		for _, label := range mpls.Stack(stack).Ordinary() {
			local.Labels[label] = max(local.Labels[label], use)
		}
	}
	if p.labelTable = table; table != nil {
		for label := range table.Entries {
			if table.EndsHere(label) {
				add(frame.ForLSP, label)
			}
		}
	}
	for _, b := range p.config.Bindings {
		add(frame.ForLSP, b.Labels...)
		local.InUDP = local.InUDP || b.InUDP
	}
	for _, h := range p.config.Heads {
		add(frame.ForLSP, slices.Collect(maps.Keys(h.Returns))...)
	}
	for _, t := range p.config.Tails {
		add(frame.ForLSP, t.Labels...)
		add(frame.ForTree, t.Label())
	}
	for _, w := range p.config.Pseudowires {
		add(frame.ForLSP, w.Arriving...)
		switch local.InUDP = local.InUDP || w.Tunnel.InUDP; {
		case w.Channel.L2TP:
			local.Sessions[w.InSession], local.L2TPPorts[w.Ends.Local.Port()] = len(w.InCookie), true
		case w.Channel.ControlWord:
			add(frame.ForPseudowire, w.InLabel)
		default:
			add(frame.ForBarePseudowire, w.InLabel)
		}
	}
	if table.Switches() && !local.InUDP {
		local.Inputs, local.Unpopped = maps.Clone(table.Inputs), map[mpls.Label]bool{}
		for label := range local.Labels {
			if !pops(table, label) {
				local.Unpopped[label] = true
			}
		}
	}
	if delete(local.L2TPPorts, 0); local.Equal(p.local.Load()) {
		return
	}
	p.local.Store(local)
	p.Engine.SetLocal(local)
	if err := p.Filter(local); err != nil {
		p.Log.Error("packets with newly bound labels will not be received", "error", err)
	}
}
