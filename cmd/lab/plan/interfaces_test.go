package plan

import (
	"fmt"
	"testing"
)

func TestALabNamesTheInterfacesThatLinuxCannot(t *testing.T) {
	const intent = "network: {nodes: [{name: a}, {name: b}], links: [{name: l, a: {node: a, interface: %q}, z: {node: b}}]}"
	for given, want := range map[string]string{
		"GigabitEthernet0/0/0/1": "eth0", "ge-0/0/0.0": "eth0", "Bundle-Ether1.100": "eth0", "Ethernet 1": "eth0", "Ethernet1": "Ethernet1",
	} {
		p, err := Parse("lab.yaml", fmt.Appendf(nil, intent, given))
		if err != nil {
			t.Fatal(err)
		}
		inIntent := p.Intent.Child("links").Entry("l").Child("a").Child("interface").Value()
		if got := p.Topology.Links[0].A.Interface; got != want || inIntent != want {
			t.Errorf("%s became %s, and %s in the intent; want %s", given, got, inIntent, want)
		}
	}
}
