package lsp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// explicitClass is the traffic class of a label stack that the ingress gave.
const explicitClass = 6

// returnPaths finds the way back that an ingress names among the LSPs that start here. It
// serves BFD (RFC 9612) and echo replies (RFC 7110).
type returnPaths struct {
	routes routing.Resolver
	shared *spec.Config
	config *Config
	// lsps is nil until it is needed.
	lsps *lspIndex
	// watcher has the next hops of the LSPs that have no session.
	watcher watch.Watcher
}

// returnPath is a way back that this router has.
type returnPath struct {
	// identity names it as exactly as can be.
	identity lspping.Path
	// path is not set for a segment list.
	path spec.Path
}

func newReturnPaths(routes routing.Resolver) *returnPaths {
	rp := &returnPaths{routes: routes, config: new(Config)}
	rp.watcher.Owner = routing.Follower(rp.resolveNextHops)
	return rp
}

func (rp *returnPaths) apply(shared *spec.Config, config *Config) {
	if !spec.Same(rp.config.Ingress, config.Ingress) || !spec.Same(rp.config.Returns, config.Returns) {
		rp.lsps = nil
	}
	rp.shared, rp.config = shared, config
	rp.resolveNextHops()
}

// resolveNextHops has them resolved before they are asked for.
func (rp *returnPaths) resolveNextHops() {
	rp.routes.Tracker().Watch(&rp.watcher, func() {
		for _, l := range rp.config.Returns {
			_, _, _ = rp.routes.Enter(l) // Whoever asks for the path is told what is amiss.
		}
	})
}

func (rp *returnPaths) index() *lspIndex {
	if rp.lsps == nil {
		rp.lsps = newLSPIndex(rp.config)
	}
	return rp.lsps
}

// usable reports whether packets could take a path now.
func (rp *returnPaths) usable(named *lspping.Path, policy spec.ReversePolicy, ingress netip.Addr) bool {
	back, err := rp.find(named, policy, ingress)
	if err == nil && len(named.Segments) == 0 {
		_, err = rp.routes.NextHop(&back.path)
	}
	return err == nil
}

// direct moves packets to an ingress from IP routing onto the path that it names, and
// returns that path's identity. In an LSP they go to inLSP, which no router forwards.
func (rp *returnPaths) direct(named *lspping.Path, policy spec.ReversePolicy, routed frame.Wrapping, inLSP netip.AddrPort) (frame.Wrapping, lspping.Path, error) {
	back, err := rp.find(named, policy, routed.IP.Dst)
	if err != nil {
		return frame.Wrapping{}, lspping.Path{}, err
	}
	if segments := back.identity.Segments; len(segments) > 0 {
		routed.Through(segments)
		return routed, back.identity, nil
	}
	next, err := rp.routes.NextHop(&back.path)
	if err != nil {
		return frame.Wrapping{}, lspping.Path{}, err
	}
	push := back.path.Push
	push.Labels = push.Labels.For(routed.IP.Src.Is6()) // The LSP's own family may be the other.
	return frame.Labelled(netip.AddrPortFrom(routed.IP.Src, routed.IP.SrcPort), inLSP, push, next), back.identity, nil
}

func (rp *returnPaths) find(named *lspping.Path, policy spec.ReversePolicy, ingress netip.Addr) (returnPath, error) {
	switch {
	case named.Empty():
		return returnPath{}, errors.New("no path is named")
	case len(named.FECs) > 0:
		return rp.findFEC(named, policy)
	case !policy.AllowExplicit:
		return returnPath{}, errors.New("explicit reverse paths are not allowed: set allow-explicit")
	case len(named.Labels) > 0:
		path, err := rp.findStack(named.Labels)
		return returnPath{*named, path}, err
	case !ingress.Is6() || slices.ContainsFunc(named.Segments, func(a netip.Addr) bool { return !a.IsGlobalUnicast() || a.Is4In6() }):
		return returnPath{}, errors.New("segments must be routable addresses, and need a session over IPv6")
	}
	return returnPath{identity: *named}, nil
}

func (rp *returnPaths) findFEC(named *lspping.Path, policy spec.ReversePolicy) (returnPath, error) {
	l := rp.index().named(named.FECs[len(named.FECs)-1])
	if l == nil {
		return returnPath{}, fmt.Errorf("no LSP for %v starts here", named)
	}
	path, err := rp.routes.FirstPath(l)
	// Whether that is an implicit null would show only by the session's failing.
	if err == nil && policy.RoutedFallback && isUnlabelled(l, &path) {
		err = fmt.Errorf("the route for %v has no label", l.FEC)
	}
	return returnPath{lspping.Path{FECs: l.Targets()}, path}, err
}

// findStack finds the next hop for an explicit stack. Its top label is one that this router
// would switch, or else one that it pushes itself.
func (rp *returnPaths) findStack(labels mpls.Stack) (spec.Path, error) {
	path, labels, found := rp.firstHop(labels)
	if !found {
		return path, fmt.Errorf("label %v leads nowhere from here", labels[0])
	}
	if slices.ContainsFunc(labels, isReserved) {
		return path, fmt.Errorf("the stack %v has a reserved label", labels)
	}
	path.Push = frame.Push{Labels: labels, TrafficClass: explicitClass}
	return path, nil
}

// firstHop also returns the stack as it leaves.
func (rp *returnPaths) firstHop(labels mpls.Stack) (_ spec.Path, leaving mpls.Stack, found bool) {
	lsps := rp.index()
	for _, l := range lsps.routed {
		paths, _ := rp.routes.Paths(l) // One without a route pushes nothing.
		if i := slices.IndexFunc(paths, func(path spec.Path) bool { return slices.Equal(path.Push.Labels, labels) }); i >= 0 {
			return paths[i], labels, true
		}
	}
	transit := rp.routes.Transit(rp.shared, labels[0])
	exact, sameTop := lsps.pushing(labels)
	switch {
	case exact != nil:
		return exact.Path, labels, true
	case transit != nil && len(transit.Downstreams) > 0:
		path := transit.Downstreams[0]
		return path, slices.Concat(path.Push.Labels, labels[1:]), true
	case sameTop != nil:
		return sameTop.Path, labels, true
	}
	return spec.Path{}, labels, false
}
