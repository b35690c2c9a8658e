package routing

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// MissingError is the lack of a route or of a label for a FEC.
type MissingError struct {
	Reason bus.Reason
	detail string
}

func (e *MissingError) Error() string { return e.detail }

func noRoute(format string, args ...any) error {
	return &MissingError{bus.NoRoute, fmt.Sprintf(format, args...)}
}

// Paths returns the ways into an LSP that follows the kernel's route, one for each next
// hop. There is at least one, or an error.
func (r Resolver) Paths(l *spec.LSP) ([]spec.Path, error) {
	if !r.HasMPLS() {
		return nil, &MissingError{bus.NoLabel, "the kernel has no MPLS: load mpls_router and mpls_iptunnel, or give the labels"}
	}
	prefix, _ := lspping.PrefixOf(l.FEC)
	table, vrf, err := r.TableFor(l)
	if err != nil {
		return nil, err
	}
	hops, err := r.Route(table, prefix)
	if err == nil && len(hops) == 0 && vrf.Index != 0 && l.VRF == "" { // The main table may lead into a VRF's link.
		hops, err = r.Route(rules.MainTable, prefix)
	}
	if err != nil {
		return nil, err
	}

	var paths []spec.Path
	for _, h := range hops {
		path := l.Path
		path.VRF = "" // The route may lead out of its VRF.
		path.Push.Labels, path.Labels = h.Labels, h.Labels.String()
		path.Interface, path.NextHop = h.Interface, cmp.Or(h.Gateway, prefix.Addr())
		if !h.Loopback && path.Interface == cmp.Or(l.Interface, path.Interface) && path.NextHop == cmp.Or(l.NextHop, path.NextHop) {
			paths = append(paths, path)
		}
	}
	switch {
	case len(paths) > 0:
		return paths, nil
	case len(hops) > 0 && l.NextHop.IsValid():
		return nil, noRoute("the route to %v does not go by %v", prefix, l.NextHop)
	case len(hops) > 0 && l.Interface != "":
		return nil, noRoute("the route to %v does not leave by %q", prefix, l.Interface)
	case vrf.Index != 0:
		return nil, noRoute("the kernel has no route to %v in VRF %q", prefix, vrf.Name)
	case l.Table != rules.MainTable:
		return nil, noRoute("the kernel has no route to %v in table %d", prefix, l.Table)
	}
	return nil, noRoute("the kernel has no route to %v", prefix)
}

// TableFor returns the table that has an LSP's route: the one that it names, or else that of its VRF.
func (r Resolver) TableFor(l *spec.LSP) (uint32, frame.VRF, error) {
	vrf, err := r.VRFOfPath(&l.Path, l.Source)
	if l.Table != rules.MainTable {
		return l.Table, frame.VRF{}, err
	}
	return TableOf(vrf), vrf, err
}

// FirstPath returns the first way into an LSP.
func (r Resolver) FirstPath(l *spec.LSP) (spec.Path, error) {
	if !l.Unresolved() {
		return l.Path, nil
	}
	paths, err := r.Paths(l)
	if err != nil {
		return spec.Path{}, err
	}
	return paths[0], nil
}

// Enter finds the first way into an LSP, and resolves its next hop.
func (r Resolver) Enter(l *spec.LSP) (spec.Path, frame.Neighbour, error) {
	path, err := r.FirstPath(l)
	if err != nil {
		return path, frame.Neighbour{}, err
	}
	next, err := r.NextHop(&path)
	return path, next, err
}

// NextHop resolves a way into an LSP.
func (r Resolver) NextHop(path *spec.Path) (frame.Neighbour, error) {
	vrf, err := r.VRFOfPath(path, netip.Addr{})
	if err != nil {
		return frame.Neighbour{}, err
	}
	if !path.InUDP {
		return r.Neighbour(vrf, path.Interface, path.NextHop)
	}
	through := frame.Interface{Index: vrf.Index}
	if path.Interface != "" {
		through, err = r.Interface(path.Interface)
		if err != nil {
			return frame.Neighbour{}, err
		}
	}
	from, err := r.Source(path.NextHop, through.Index)
	return frame.Neighbour{Ifindex: through.Index, TunnelFrom: from, TunnelTo: path.NextHop}, err
}

// Transit returns what becomes of a label, by the config or else by the kernel. It is nil
// if the label leads nowhere.
func (r Resolver) Transit(config *spec.Config, label mpls.Label) *spec.Transit {
	if given := config.Transit[label]; given != nil {
		return given
	}
	hops := r.Switched(label)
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

// Mapping describes a way out as a Downstream Detailed Mapping (RFC 8029 §3.4), for packets
// that have further labels beneath.
func (r Resolver) Mapping(out *spec.Path, beneath mpls.Stack) lspping.Mapping {
	m := lspping.Mapping{Interface: lspping.Interface{Router: out.NextHop, Link: out.NextHop}, Labels: slices.Concat(out.Push.Labels, beneath)}
	if len(out.Push.Labels) == 0 {
		m.Labels = slices.Insert(m.Labels, 0, mpls.ImplicitNull)
	}
	if out.InUDP {
		m.Interface = lspping.Interface{Router: out.NextHop}
	}
	if !out.NextHop.IsValid() { // The neighbour's address is not known.
		m.Interface = lspping.Interface{Router: netip.AddrFrom4([4]byte{127, 0, 0, 1})}
	}
	if next, _ := r.NextHop(out); next.Ifindex != 0 { // The neighbour need not have answered.
		m.MTU = uint16(min(r.MTU(next.Ifindex), math.MaxUint16))
	}
	return m
}
