package rig

import (
	"encoding/json"
	"fmt"
	"strings"
)

// Tally is a table of nftables counters.
type Tally struct{ node *Node }

// TallyFromA counts the frames that a sends. No program at either end can hide one from it.
// The matches are in the language of nft, by the names of their counters. A wire has at most one tally.
func (w *Wire) TallyFromA(matches map[string]string) *Tally {
	n := w.middle
	n.t.Helper()
	var counters, rules strings.Builder
	for name, match := range matches {
		fmt.Fprintf(&counters, "counter %s {}\n", name)
		fmt.Fprintf(&rules, "%s counter name %s\n", match, name)
	}
	ruleset := fmt.Sprintf("table netdev tally {\n%schain only {\ntype filter hook ingress device to-a priority filter\n%s}\n}\n", &counters, &rules)
	n.Script("%s --file %s", Tool(n.t, "nft", "nftables"), n.WriteFile("tally.nft", ruleset))
	return &Tally{n}
}

// Read returns the packets so far, by the names of the counters.
func (t *Tally) Read() map[string]int {
	n := t.node
	n.t.Helper()
	var listing struct {
		Nftables []struct {
			Counter *struct {
				Name    string
				Packets int
			}
		}
	}
	Check(n.t, json.Unmarshal([]byte(n.Script("nft --json list counters table netdev tally")), &listing))
	packets := map[string]int{}
	for _, object := range listing.Nftables {
		if object.Counter != nil {
			packets[object.Counter.Name] = object.Counter.Packets
		}
	}
	return packets
}
