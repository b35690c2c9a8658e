package translate

import (
	"cmp"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Entering is any struct generated with the leaves that lead into an LSP.
type Entering interface {
	GetLabels() string
	GetInterface() string
	GetNextHop() string
	GetMplsInUdp() bool
}

// Path reads the way into an LSP.
func Path(at yangtree.Path, m Entering, ipv6 bool) (spec.Path, error) {
	if m.GetLabels() == "" {
		return spec.Path{}, yangtree.Errorf(at, "it has no labels: give those to push, or implicit-null for none")
	}
	p, err := TunnelPath(at, m, ipv6)
	if err == nil {
		err = rules.TunnelPayload(at, p.InUDP, p.Push.Labels)
	}
	return p, err
}

// TunnelPath is Path for packets that have a label of their own.
func TunnelPath(at yangtree.Path, m Entering, ipv6 bool) (spec.Path, error) {
	labels, err := mpls.ParseStack(m.GetLabels(), ipv6)
	p := spec.Path{
		Push:   frame.Push{Labels: labels},
		Labels: labels.String(), Interface: m.GetInterface(), NextHop: Address(m.GetNextHop()), InUDP: m.GetMplsInUdp(),
	}
	switch {
	case err != nil:
		return p, yangtree.Errorf(at.Child("labels"), "%v", err)
	case !p.NextHop.IsValid() && p.InUDP:
		return p, yangtree.Errorf(at, "it has no next-hop, which mpls-in-udp needs as the far end of its tunnel")
	case !p.NextHop.IsValid() && p.Interface == "":
		return p, yangtree.Errorf(at, "it has no next-hop: give one, or the interface if that is a point-to-point tunnel")
	}
	return p, cmp.Or(rules.NextHop(at, p.NextHop, p.Interface), Unicast(at, "next-hop", p.NextHop))
}

// Policed is any struct generated from the reverse-policy grouping.
type Policed interface {
	GetRoutedFallback() bool
	GetAllowExplicit() bool
}

// ReversePolicy reads that grouping.
func ReversePolicy(m Policed) spec.ReversePolicy {
	return spec.ReversePolicy{RoutedFallback: m.GetRoutedFallback(), AllowExplicit: m.GetAllowExplicit()}
}
