//go:build interop && linux

package vm

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// stackedSite has links of each kind between a and b, and links in a VRF between c and d.
type stackedSite struct {
	noc             router
	plain, inVRF    routerPair
	links, vrfLinks []stackedLink
}

func newStackedSite(t *testing.T) *stackedSite {
	s := &stackedSite{plain: newRouterPair(t, "a", "b", 1), inVRF: newRouterPair(t, "c", "d", 3)}
	s.noc = newNOC(t, s.plain.a, s.plain.z, s.inVRF.a, s.inVRF.z)
	s.links = s.plain.linksOfEachKind(newRouter(t, "provider", 5))
	s.vrfLinks = s.inVRF.linksInVRF("core")
	return s
}

// monitor runs agents on some routers. The intent has them, and then whatever is given.
func (s *stackedSite) monitor(t *testing.T, more string, agents ...router) *monitored {
	intent := "network:\n" + guestProfile + "  nodes:\n"
	for _, r := range agents {
		vrf := ""
		if r == s.inVRF.a || r == s.inVRF.z {
			vrf = ", vrf: core"
		}
		intent += fmt.Sprintf("    - {name: %s, agent: \"%s:9339\"%s}\n", r.Name, r.managementAddress(), vrf)
	}
	d := deploy(s.noc, intent+more, agents...)
	m := &monitored{network: &network{t: t}, deployment: d, events: d.openEvents()}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(m.describe())
		}
	})
	return m
}

func watchStackedLinksBetweenAgents(t *testing.T) {
	s := newStackedSite(t)
	m := s.monitor(t, "", s.plain.a, s.plain.z, s.inVRF.a, s.inVRF.z)
	all := slices.Concat(s.links, s.vrfLinks)
	m.await(func() error { return m.hasJustTheseLinksUp(all, "bfd") })

	// Each bond loses the member that it sends by, and goes on with the other.
	for _, member := range []string{"member1", "member3"} {
		s.plain.a.sh("ip link set %s down", member)
		s.plain.z.sh("ip link set %s down", member)
	}
	m.expectFor(afterglow)
	m.cutEach(all)
	m.await(func() error { return m.hasJustTheseLinksUp(all, "bfd") })
}

func watchStackedLinksByEcho(t *testing.T) {
	s := newStackedSite(t)
	var all []stackedLink
	declared := "    - {name: b}\n    - {name: d}\n  links:\n"
	declare := func(p routerPair, links []stackedLink) {
		for _, l := range links {
			if l.far != "" {
				l.onlyIP = false // That is all that an echo needs.
				all = append(all, l)
				declared += fmt.Sprintf("    - {name: %s, a: {node: %s, interface: %[1]s}, z: {node: %[3]s, interface: %[1]s, address: %[4]s}}\n",
					l.iface, p.a.Name, p.z.Name, l.far)
			}
		}
	}
	declare(s.plain, s.links)
	declare(s.inVRF, s.vrfLinks)

	// Only the link that has the route back lets an echo from the loopback through.
	routeBackBy := func(l stackedLink) {
		s.plain.z.sh("ip route replace %s via %s dev %s", s.plain.a.loopback(), l.near, l.iface)
	}
	routeBackBy(all[0])
	m := s.monitor(t, declared, s.plain.a, s.inVRF.a)
	m.await(func() error { return m.hasJustTheseLinksUp(all, "echo") })
	routeBackBy(all[1])
	m.expectFor(afterglow)
	m.cutEach(all)
	m.await(func() error { return m.hasJustTheseLinksUp(all, "echo") })
}

// cutEach cuts and heals the links in turn. Each must have one incident, which names it.
func (m *monitored) cutEach(all []stackedLink) {
	m.t.Helper()
	var past []verdict
	for _, l := range all {
		if l.onlyIP || len(l.wires) == 0 {
			continue
		}
		for _, wire := range l.wires {
			wire.Cut()
		}
		incidents := m.expect(append(past, open("link", l.iface))...)
		for _, wire := range l.wires {
			wire.Heal()
		}
		past = append(past, closed(incidents[len(past)]))
		m.expect(past...)
	}
	m.expectFor(afterglow, past...)
}

// hasJustTheseLinksUp also has verdicts call each link after its interface.
func (m *monitored) hasJustTheseLinksUp(all []stackedLink, watchedBy string) error {
	var got, want []string
	for _, l := range all {
		watch := watchedBy
		if l.onlyIP {
			watch = "carrier, as it carries only IP"
		}
		want = append(want, fmt.Sprintf("%s - %[1]s: up by %s", l.iface, watch))
	}
	m.circuitOf = map[string]string{}
	for _, l := range read[linkEntry](m.t, m.deployment, "links") {
		watch := l.State.WatchedBy
		if strings.Contains(l.State.Detail, "carries only IP") {
			watch += ", as it carries only IP"
		}
		got = append(got, fmt.Sprintf("%s - %s: %s by %s", l.A.Interface, l.Z.Interface, l.State.Status, watch))
		m.circuitOf[l.Name] = l.A.Interface
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		return fmt.Errorf("the links are\n%q, not\n%q", got, want)
	}
	return nil
}
