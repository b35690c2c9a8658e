package discovery

import "testing"

func TestLinksAreFound(t *testing.T) {
	for name, c := range map[string]struct{ reports, want []string }{
		"a /30": {
			[]string{"b e2 10.0.0.2/30", "a e1 10.0.0.1/30"},
			[]string{"a-b: a e1 10.0.0.1, b e2 10.0.0.2"},
		},
		"dual stack": {
			[]string{"a e1 2001:db8::1/64 10.0.0.0/31 fe80::a/64 sees=fe80::b,b/e1", "b e1 10.0.0.1/31 2001:db8::2/64 fe80::b/64"},
			[]string{"a-b: a e1 10.0.0.0, b e1 10.0.0.1"},
		},
		"a shared subnet": {
			[]string{"a e1 192.168.1.1/24 mpls", "b e1 192.168.1.2/24 mpls", "c e1 192.168.1.3/24 mpls"},
			[]string{"a-b", "a-c", "b-c"},
		},
		"link-local": {
			[]string{"a e1 fe80::1/64 sees=fe80::1,b/e3", "a e2 fe80::1/64", "b e3 fe80::1/64", "b e4 fe80::1/64"},
			[]string{"a-b: a e1 fe80::1, b e3 fe80::1"},
		},
		"unnumbered and parallel": {
			[]string{
				"a e1 192.0.2.1/32 via=192.0.2.2,b/e2", "a e2 192.0.2.1/32 via=192.0.2.2,b/e1",
				"b e1 192.0.2.2/32 via=192.0.2.1", "b e2 192.0.2.2/32 via=192.0.2.1",
			},
			[]string{"a-b-e1: a e1 192.0.2.1, b e2 192.0.2.2", "a-b-e2: a e2 192.0.2.1, b e1 192.0.2.2"},
		},
		"VLANs of one port": {
			[]string{"a e1.7 fe80::a/64 sees=fe80::b,b/e2", "a e1.8 fe80::a/64 sees=fe80::b,b/e2", "b e2.7 fe80::b/64", "b e2.8 fe80::b/64"},
			[]string{"a-b-e1.7: a e1.7 fe80::a, b e2.7 fe80::b", "a-b-e1.8: a e1.8 fe80::a, b e2.8 fe80::b"},
		},
		"a bridge whose port has kept its address": {
			[]string{"a e1 10.0.0.1/30 in=br0", "a br0 10.0.0.1/30", "b e1 10.0.0.2/30"},
			[]string{"a-b: a br0 10.0.0.1, b e1 10.0.0.2"},
		},
		"a tunnel with peers": {
			[]string{"a gre1 tunnel 10.0.0.1/32 peer=10.0.0.2", "b gre2 tunnel 10.0.0.2/32 peer=10.0.0.1"},
			[]string{"a-b: a gre1 10.0.0.1, b gre2 10.0.0.2"},
		},
		"in-band management on a /30": {
			[]string{"a e1 10.0.0.1/30 mpls nats", "b e1 10.0.0.2/30 mpls"},
			[]string{"a-b"},
		},
		"in-band management on a shared subnet": {
			[]string{"a e1 10.0.0.1/24 mpls", "b e1 10.0.0.2/24 mpls nats via=10.0.0.1,a/e1", "c e1 10.0.0.3/24 mpls nats"},
			[]string{"a-b", "a-c", "b-c"},
		},
		"a subnet that is used twice": {
			[]string{"a e1 10.0.0.1/30 sees=10.0.0.2,b/e1", "b e1 10.0.0.2/30", "c e1 10.0.0.1/30", "d e1 10.0.0.2/30 sees=10.0.0.1,c/e1"},
			[]string{"a-b", "c-d"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.report(c.reports...)
			w.wantLinks(c.want...)
		})
	}
}

func TestOtherNetworksAreNotLinks(t *testing.T) {
	for name, reports := range map[string][]string{
		"management in a VRF":    {"a m 10.9.0.1/24 vrf=mgmt", "b m 10.9.0.2/24 vrf=mgmt"},
		"plain management":       {"a m 10.9.0.1/24", "b m 10.9.0.2/24 mpls nats sees=10.9.0.1,a/m sees=10.9.0.254,gw", "c m 10.9.0.3/24 mpls nats"},
		"management switches":    {"a m 10.9.0.1/30 nats sees=10.9.0.2,sw", "b m 10.9.0.5/30 nats sees=10.9.0.6,sw"},
		"link-local management":  {"a m fe80::a/64 nats sees=fe80::b,b/m", "b m fe80::b/64 nats"},
		"container bridges":      {"a docker0 172.17.0.1/16", "b docker0 172.17.0.1/16", "c docker0 172.17.0.2/16"},
		"a default gateway":      {"a e1 203.0.113.2/30 sees=203.0.113.1,isp"},
		"customers' ports":       {"a e1 mpls", "a e2 10.1.0.1/30 via=10.1.0.2,ce", "b e1 mpls", "b e2 10.1.0.2/30"},
		"two sites' own subnets": {"a e2 192.168.1.1/24", "b e2 192.168.1.254/24"},
		"an unusable name":       {"a e\x1b1 10.0.0.1/30", "b e1 10.0.0.2/30"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.report(reports...)
			w.wantLinks()
		})
	}
}

func TestAFailedLinkStays(t *testing.T) {
	w := newWorld(t)
	w.report("a e1 10.0.0.1/30 fe80::a/64 sees=fe80::b,b/e1", "b e1 10.0.0.2/30 fe80::b/64")
	for _, failed := range []string{"b e1 fe80::b/64", "b e1", "b other"} {
		w.report(failed)
		w.wantLinks("a-b: a e1 10.0.0.1, b e1 10.0.0.2")
	}
	clear(w.evidence.Agents)
	w.update()
	w.wantLinks("a-b: a e1 10.0.0.1, b e1 10.0.0.2")
}

func TestARouterThatLeavesASharedSubnetKeepsItsLinks(t *testing.T) {
	w := newWorld(t)
	w.report("a e1 10.0.0.1/24", "b e1 10.0.0.2/24", "c e1 10.0.0.3/24")
	w.report("c e1")
	w.wantLinks("a-b", "a-c", "b-c")
}

func TestANameStaysWithItsLink(t *testing.T) {
	w := newWorld(t)
	w.report("a e2 10.0.0.1/30", "b e2 10.0.0.2/30")
	w.report("a e1 10.0.1.1/30", "a e2 10.0.0.1/30", "b e1 10.0.1.2/30", "b e2 10.0.0.2/30")
	w.wantLinks("a-b: a e2 10.0.0.1, b e2 10.0.0.2", "a-b-e1")

	w.report("a e1 10.0.1.1/30", "a e2 10.0.2.1/30", "b e1 10.0.1.2/30", "b e5 10.0.2.2/30")
	w.wantLinks("a-b: a e2 10.0.2.1, b e5 10.0.2.2", "a-b-e1")

	w.report("b e1 10.0.1.2/30", "c e1 10.0.2.2/30")
	w.wantLinks("a-b-e1", "a-c")

	w.report("b e1 10.0.1.2/30", "b e5 10.0.2.2/30", "c e1")
	w.wantLinks("a-b: a e2 10.0.2.1, b e5 10.0.2.2", "a-b-e1")
}

func TestALinkFollowsItsInterfaceIntoABridge(t *testing.T) {
	w := newWorld(t)
	w.report("a e1 fe80::a/64 sees=fe80::b,b/e1", "b e1 fe80::b/64")
	w.report("a e1 fe80::a/64 sees=fe80::b,b/e1 in=br0", "a br0 fe80::a/64", "b e1 fe80::b/64 in=br0", "b br0 fe80::b/64")
	w.wantLinks("a-b: a br0 fe80::a, b br0 fe80::b")
}

func TestLinksThatAreBundledBecomeOne(t *testing.T) {
	w := newWorld(t)
	w.report("a e1 10.0.1.1/30", "a e2 10.0.2.1/30", "b e1 10.0.1.2/30", "b e2 10.0.2.2/30")
	w.report("a e1 in=bond0", "a e2 in=bond0", "a bond0 10.0.3.1/30", "b e1 in=bond0", "b e2 in=bond0", "b bond0 10.0.3.2/30")
	w.wantLinks("a-b-e1: a bond0 10.0.3.1, b bond0 10.0.3.2")
}

func TestARecabledLinkLocalLinkIsReplaced(t *testing.T) {
	w := newWorld(t)
	w.report("a e1 fe80::a/64 sees=fe80::b,b/e1", "b e1 fe80::b/64 sees=fe80::a,a/e1", "c e1 fe80::c/64")
	w.report("c e1 fe80::c/64 sees=fe80::a,a/e1")
	w.report("a e1 fe80::a/64 sees=fe80::c,c/e1")
	w.wantLinks("a-c")
}

func TestALinkThatRestedOnAddressesIsWithdrawnWhenTheyMislead(t *testing.T) {
	w := newWorld(t)
	w.report("a e1 10.0.0.1/30", "b e1 10.0.0.2/30")
	w.wantLinks("a-b")
	w.report("a e1 10.0.0.1/30 sees=10.0.0.2,customer")
	w.wantLinks()
}
