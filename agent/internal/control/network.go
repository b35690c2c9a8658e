package control

import (
	"maps"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// networkChanged looks only at what has depended on an answer that is now another.
func (p *Plane) networkChanged() {
	p.mu.Lock()
	defer p.mu.Unlock()
	stackChanges := p.Network.StackChanges()
	if err := p.Network.Refresh(); err != nil {
		p.Log.Error("cannot follow the kernel's network state", "error", err)
		return
	}
	if p.env.Sessions.Stopping() {
		return
	}
	if p.Network.StackChanges() != stackChanges {
		p.Engine.CheckStack()
	}
	p.updateLocal(p.config)

	due := p.Network.Tracker().Due()
	for _, owner := range due {
		if follow, ok := owner.(routing.Follower); ok {
			follow()
		}
	}
	for _, owner := range due {
		if s, ok := owner.(*session.Session); ok {
			s.Refresh()
		}
	}
}

// updateLocal tells the engine and the socket filters what ends here, if that may differ
// from what it was under the old config.
func (p *Plane) updateLocal(old *spec.Config) {
	table, vrfs := p.Network.Labels(), p.Network.VRFs()
	if table == p.labelTable && maps.Equal(vrfs, p.local.Load().VRFs) && p.sameClaims(old) {
		return
	}
	p.labelTable = table
	local := p.findLocal(table, vrfs)
	if local.Equal(p.local.Load()) {
		return
	}
	p.local.Store(local)
	p.Engine.SetLocal(local)
	if err := p.Filter(local); err != nil {
		p.Log.Error("packets with newly bound labels will not be received", "error", err)
	}
}

func (p *Plane) sameClaims(old *spec.Config) bool {
	if old.Reflector.Port != p.config.Reflector.Port {
		return false
	}
	for _, manager := range p.managers {
		if c, ok := manager.(kind.Claimer); ok && !c.SameClaims(old, p.config) {
			return false
		}
	}
	return true
}

func (p *Plane) findLocal(table *frame.LabelTable, vrfs map[int32]int32) *frame.Local {
	local := &frame.Local{Labels: map[mpls.Label]frame.Use{}, Sessions: map[l2tp.SessionID]int{}, L2TPPorts: map[uint16]bool{}, VRFs: vrfs}
	local.Reflector = p.config.Reflector.Port
	if table != nil {
		for label := range table.Entries {
			if table.EndsHere(label) {
				local.AddLabels(frame.ForLSP, label)
			}
		}
	}
	for _, manager := range p.managers {
		if c, ok := manager.(kind.Claimer); ok {
			c.Claim(p.config, local)
		}
	}
	if table.Switches() && !local.InUDP {
		local.Inputs, local.Unpopped = maps.Clone(table.Inputs), map[mpls.Label]bool{}
		for label := range local.Labels {
			if !table.Pops(label) {
				local.Unpopped[label] = true
			}
		}
	}
	return local
}
