package control

import (
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// transit returns what becomes of a label, by the config or else by the kernel. It is
// nil if the label leads nowhere.
func (p *Plane) transit(label mpls.Label) *spec.Transit {
	if given := p.config.Transit[label]; given != nil {
		return given
	}
	hops := p.Network.Switched(label)
	if !slices.ContainsFunc(hops, func(h frame.Hop) bool { return !h.Loopback }) {
		return nil
	}
	entry := new(spec.Transit)
	for _, h := range hops {
		if h.Gateway.IsValid() && !h.Loopback { // Without an address there is nothing to tell of it.
			entry.Downstreams = append(entry.Downstreams,
				spec.Path{Push: frame.Push{Labels: h.Labels}, Labels: h.Labels.String(), Interface: h.Interface, NextHop: h.Gateway})
		}
	}
	return entry
}

// strays reports whether the kernel sends a label to none of the next hops of a host
// FEC's route. The label table names no FECs, so that is all that can be checked.
func (p *Plane) strays(vrf frame.VRF, label mpls.Label, fec lspping.FEC) bool {
	prefix, ok := lspping.PrefixOf(fec)
	if !ok || !prefix.IsSingleIP() || p.config.Transit[label] != nil {
		return false
	}
	routed, _ := p.Network.Route(tableOf(vrf), prefix) // Without a route there is nothing to go by.
	return len(routed) > 0 && !slices.ContainsFunc(p.Network.Labels().Hops(label), func(switched frame.Hop) bool {
		return slices.ContainsFunc(routed, func(h frame.Hop) bool {
			return h.Interface == switched.Interface && (h.Gateway == switched.Gateway || !h.Gateway.IsValid() || !switched.Gateway.IsValid())
		})
	})
}

// ignoresLabels reports whether the kernel drops all labelled frames on an interface.
// Our sockets see them all the same.
func (p *Plane) ignoresLabels(ifindex int32) bool {
	table := p.Network.Labels()
	return table.Switches() && !table.Inputs[ifindex] && !p.local.Load().InUDP
}

// discards reports whether the kernel would not deliver the packets of a prefix's LSP
// that arrive as a request did, whatever the bindings say.
func (p *Plane) discards(r *request, fec lspping.FEC) bool {
	table, labels := p.Network.Labels(), r.arrival.Labels()
	if _, prefix := lspping.PrefixOf(fec); !prefix || len(labels) == 0 || !table.Switches() || p.local.Load().InUDP {
		return false
	}
	return p.ignoresLabels(r.ifindex) || labels[0] >= mpls.FirstOrdinary && !pops(table, labels[0])
}

func pops(table *frame.LabelTable, label mpls.Label) bool {
	return slices.ContainsFunc(table.Hops(label), func(h frame.Hop) bool { return len(h.Labels) == 0 })
}

// withoutOwnLabels returns the labels that remain once the kernel has popped those that
// it has for the router itself, if the FEC is the router's own.
func (p *Plane) withoutOwnLabels(vrf frame.VRF, fec lspping.FEC, labels mpls.Stack) mpls.Stack {
	popped := func(label mpls.Label) bool { return p.Network.Labels().EndsIn(vrf, label) }
	if prefix, ok := lspping.PrefixOf(fec); !ok || !slices.ContainsFunc(labels, popped) || !p.Network.Owns(vrf, prefix) {
		return labels
	}
	return slices.DeleteFunc(slices.Clone(labels), popped)
}
