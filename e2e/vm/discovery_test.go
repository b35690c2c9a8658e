//go:build interop && linux

package vm

import (
	"fmt"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// findEachKindOfLink has three routers with no routing daemon, and an intent of only their agents.
func findEachKindOfLink(t *testing.T) {
	a, b, c := newRouter(t, "a", 1), newRouter(t, "b", 2), newRouter(t, "c", 3)
	noc := newNOC(t, a, b, c)
	var want []string
	// plug joins two routers by interfaces of one name, and gives each an address unless that is empty.
	plug := func(name string, near, far router, nearAddress, farAddress string) {
		rig.Connect(near.Node, name, far.Node, name)
		near.switchLabels(name)
		far.switchLabels(name)
		if nearAddress != "" {
			near.AddAddress(name, nearAddress)
			far.AddAddress(name, farAddress)
		}
		want = append(want, fmt.Sprintf("%s %s - %s %[2]s", near.Name, name, far.Name))
	}

	plug("parallel1", a, b, "198.51.100.1/30", "198.51.100.2/30")
	plug("parallel2", a, b, "198.51.100.4/31", "198.51.100.5/31")
	plug("global6", a, b, "2001:db8:1::1/64", "2001:db8:1::2/64")
	// The routes of these are what an IGP would install, and the pings stand for its hellos.
	plug("unnumbered", b, c, b.loopback()+"/32", c.loopback()+"/32")
	b.sh("ip route add %s via %[1]s dev unnumbered onlink", c.loopback())
	c.sh("ip route add %s via %[1]s dev unnumbered onlink", b.loopback())
	b.reaches(c.loopback())
	plug("linklocal", a, c, "fe80::1/64", "fe80::3/64")
	a.sh("ip route add %s via fe80::3 dev linklocal", c.loopback6())
	c.sh("ip route add %s via fe80::1 dev linklocal", a.loopback6())
	a.reaches(c.loopback6())

	lan := newRouter(t, "switch", 4)
	lan.sh("ip link add lan up type bridge")
	intent := "network:\n" + guestProfile + "  nodes:\n"
	for _, r := range []router{a, b, c} {
		rig.Connect(lan.Node, "to-"+r.Name, r.Node, "shared")
		lan.sh("ip link set to-%s master lan", r.Name)
		r.AddAddress("shared", fmt.Sprintf("198.18.0.%d/24", r.number))
		r.switchLabels("shared")
		intent += fmt.Sprintf("    - {name: %s, agent: \"%s:9339\"}\n", r.Name, r.managementAddress())
	}
	want = append(want, "a shared - b shared", "a shared - c shared", "b shared - c shared")
	slices.Sort(want)

	d := deploy(noc, intent, a, b, c)
	err := poll(patience, func() error {
		var got []string
		for _, l := range read[linkEntry](t, d, "links") {
			if l.State.Status != "up" || l.State.WatchedBy != "bfd" {
				return fmt.Errorf("the link %s is %+v", l.Name, l.State)
			}
			ends := []string{l.A.Node + " " + l.A.Interface, l.Z.Node + " " + l.Z.Interface}
			got = append(got, slices.Min(ends)+" - "+slices.Max(ends))
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			return fmt.Errorf("the links are\n%q, not\n%q", got, want)
		}
		return nil
	})
	if incidents := read[incident](t, d, "incidents"); err != nil || len(incidents) > 0 {
		t.Fatalf("%v\nthe incidents are %+v\n%s", err, incidents, d.describe())
	}
}
