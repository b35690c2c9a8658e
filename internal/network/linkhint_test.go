package network

import "testing"

func TestANameOfTwoNodesGetsTheLinksBetweenThem(t *testing.T) {
	links := []Link{
		{Name: "p1-p2", A: End{Node: "p1"}, Z: End{Node: "p2"}},
		{Name: "p2-pe1", A: End{Node: "p2"}, Z: End{Node: "pe1"}},
		{Name: "p12-p3", A: End{Node: "p12"}, Z: End{Node: "p3"}},
		{Name: "p21-p3", A: End{Node: "p21"}, Z: End{Node: "p3"}},
		{Name: "coast", A: End{Node: "ams-1"}, Z: End{Node: "lon-1"}},
		{Name: "p3-p4-eth1", A: End{Node: "p3", Interface: "eth1"}, Z: End{Node: "p4", Interface: "eth7"}},
		{Name: "p3-p4-eth2", A: End{Node: "p3", Interface: "eth2"}, Z: End{Node: "p4", Interface: "eth8"}},
	}
	for typed, want := range map[string]string{
		"p2-p1":       `; did you mean "p1-p2"?`,
		"p3-p21":      `; did you mean "p21-p3"?`,
		"lon-1-ams-1": `; did you mean "coast"?`,
		"ams-1-lon-1": `; did you mean "coast"?`,
		"p4-p3":       `; did you mean "p3-p4-eth1" or "p3-p4-eth2"?`,
		"p4-p3-eth2":  `; did you mean "p3-p4-eth2"?`,
		"p4-p3-eth7":  `; did you mean "p3-p4-eth1"?`,
		"p2-p1-eth5":  `; did you mean "p1-p2"?`,
		"coasx":       `; did you mean "coast"?`,
		"dcut":        `; did you mean "duct"?`,
		"elsewhere":   "",
	} {
		if got := LinkHint(typed, links, "duct"); got != want {
			t.Errorf("%s: got %q, want %q", typed, got, want)
		}
	}
}
