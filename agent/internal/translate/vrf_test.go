package translate_test

import (
	"maps"
	"slices"
	"testing"
)

const (
	someMultihop = "ip-mh: {session-groups: {session-group: [{source-addr: 192.0.2.1, dest-addr: 192.0.2.2, rx-ttl: 250}]}}"
	someOfEach   = someMultihop + `, ip-sh: {sessions: {session: [{interface: eth0, dest-addr: 198.18.0.1}]}},
		mpls: {ingress-session: [{` + someLSP + `}], return-path: [{` + someLSP + `}]}`
)

func TestEveryEntryFollowsItsInstanceFromVRFToVRF(t *testing.T) {
	var tr translator
	for _, vrf := range []string{"", "red", "blue", ""} {
		content, multihop := someOfEach, "192.0.2.2 from 192.0.2.1"
		if vrf != "" {
			content, multihop = content+", vrf: "+vrf, multihop+" in "+vrf
		}
		c, err := tr.Config(parse(t, file(oneKey, content)))
		if err != nil {
			t.Fatal(err)
		}
		want(t, slices.Sorted(maps.Keys(c.IP)), []string{multihop, "198.18.0.1 on eth0"})
		want(t, []string{c.IP[multihop].VRF, c.IP["198.18.0.1 on eth0"].VRF, c.Ingress["x"].Path.VRF, c.Returns["x"].VRF}, []string{vrf, vrf, vrf, vrf})
	}
}

func TestVRFsMayUseTheSameAddresses(t *testing.T) {
	c := translated(t, file(oneKey, someMultihop, someMultihop+", vrf: red"))
	want(t, slices.Sorted(maps.Keys(c.IP)), []string{"192.0.2.2 from 192.0.2.1", "192.0.2.2 from 192.0.2.1 in red"})
}

func TestTheDefaultVRFMayBeNamed(t *testing.T) {
	want(t, translated(t, file(oneKey, someOfEach+", vrf: default")), translated(t, file(oneKey, someOfEach)))
}
