package coverage_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network/coverage"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// dualHomed has pe1, pe2 and pe3 each on both p1 and p2, and ce on pe3 alone.
const dualHomed = `{
	"nodes": [{"name": "p1"}, {"name": "p2"}, {"name": "pe1"}, {"name": "pe2"}, {"name": "pe3"}, {"name": "ce"}],
	"links": [
		{"name": "p1-p2", "a": {"node": "p1"}, "z": {"node": "p2"}}, {"name": "ce-pe3", "a": {"node": "ce"}, "z": {"node": "pe3"}},
		{"name": "pe1-p1", "a": {"node": "pe1"}, "z": {"node": "p1"}}, {"name": "pe1-p2", "a": {"node": "pe1"}, "z": {"node": "p2"} LINK},
		{"name": "pe2-p1", "a": {"node": "pe2"}, "z": {"node": "p1"}}, {"name": "pe2-p2", "a": {"node": "pe2"}, "z": {"node": "p2"}},
		{"name": "pe3-p1", "a": {"node": "pe3"}, "z": {"node": "p1"}}, {"name": "pe3-p2", "a": {"node": "pe3"}, "z": {"node": "p2"}}],
	"risk-groups": [{"name": "duct", "links": ["pe3-p1", "pe3-p2"]}]
	INCIDENTS}`

// readDualHomed takes further members of pe1-p2, and those of an incident.
func readDualHomed(t *testing.T, link, incident string) *coverage.Network {
	t.Helper()
	if link != "" {
		link = ", " + link
	}
	if incident != "" {
		incident = `, "incidents": [{"id": "A1", ` + incident + `}]`
	}
	text := strings.NewReplacer("LINK", link, "INCIDENTS", incident).Replace(dualHomed)
	root, err := schema.Network().ParseJSON(yangtree.MustPath("/network"), []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return coverage.Read(root)
}

func TestWhatIfNamesTheRoutersThatAreCutOffOrLoseTheirRedundancy(t *testing.T) {
	const open = `"status": "open", `
	for name, c := range map[string]struct {
		link, incident, cut                string
		isolated, unprotected, alreadyDown string
	}{
		"a link with ways round it":  {cut: "p1-p2"},
		"one of two uplinks":         {cut: "pe1-p1", unprotected: "pe1"},
		"the only link":              {cut: "ce-pe3", isolated: "ce"},
		"a risk group":               {cut: "duct", isolated: "ce pe3"},
		"a router at the edge":       {cut: "pe3", isolated: "ce"},
		"a router in the core":       {cut: "p1", unprotected: "pe1 pe2 pe3"},
		"the whole core":             {cut: "p1 p2", isolated: "pe1 pe2"},
		"every neighbour of the PEs": {cut: "p1 p2 ce", isolated: "pe1 pe2 pe3"},

		"the other uplink is down":       {link: `"state": {"status": "down"}`, cut: "pe1-p1", isolated: "pe1", alreadyDown: "pe1-p2"},
		"the other has no carrier":       {link: `"state": {"carrier": "down"}`, cut: "pe1-p1", isolated: "pe1", alreadyDown: "pe1-p2"},
		"the other is retired":           {link: `"retired": true`, cut: "pe1-p1", isolated: "pe1"},
		"the other is stale":             {link: `"state": {"status": "stale"}`, cut: "pe1-p1", unprotected: "pe1"},
		"what is lost already is silent": {link: `"state": {"status": "down"}`, cut: "pe2-p1", unprotected: "pe2", alreadyDown: "pe1-p2"},

		"an incident blames the other": {
			incident: open + `"kind": "link", "suspects": ["pe1-p2"]`, cut: "pe1-p1", isolated: "pe1", alreadyDown: "pe1-p2",
		},
		"an incident blames one of two links": {
			incident: open + `"kind": "link", "suspects": ["pe1-p2", "pe2-p2"]`, cut: "pe1-p1", unprotected: "pe1",
		},
		"the incident is closed": {
			incident: `"status": "closed", "kind": "link", "suspects": ["pe1-p2"]`, cut: "pe1-p1", unprotected: "pe1",
		},
		"a router is down": {
			incident: open + `"kind": "node", "suspects": ["p2"]`, cut: "pe1-p1", isolated: "pe1", alreadyDown: "p1-p2 pe1-p2 pe2-p2 pe3-p2",
		},
		"some links of a router are down": {
			incident: open + `"kind": "node", "suspects": ["p2", "p1-p2", "pe1-p2"]`, cut: "pe1-p1", isolated: "pe1", alreadyDown: "p1-p2 pe1-p2",
		},
		"only an agent is down": {
			incident: open + `"kind": "agent", "suspects": ["p2"]`, cut: "pe1-p1", unprotected: "pe1",
		},
	} {
		t.Run(name, func(t *testing.T) {
			impact, err := readDualHomed(t, c.link, c.incident).WhatIf(strings.Fields(c.cut)...)
			if err != nil {
				t.Fatal(err)
			}
			members := membersOf(t, impact)
			for member, want := range map[string]string{"isolated": c.isolated, "unprotected": c.unprotected, "already-down": c.alreadyDown} {
				var names []string
				if err := json.Unmarshal(members[member], &names); err != nil || names == nil || strings.Join(names, " ") != want {
					t.Errorf("%s is %s, want the array [%s]", member, members[member], want)
				}
			}
		})
	}
}

// membersOf returns an impact as scripts get it.
func membersOf(t *testing.T, impact coverage.Impact) (members map[string]json.RawMessage) {
	t.Helper()
	text, err := json.Marshal(impact)
	if err == nil {
		err = json.Unmarshal(text, &members)
	}
	if err != nil {
		t.Fatal(err)
	}
	return members
}
