package rig

import (
	"fmt"
	"strings"
)

// Dropper drops some of the frames on a wire, but for ARP and ICMP, and counts them. Neither
// end is told. A wire has it or a Tally.
type Dropper struct{ tally Tally }

const dropperRules = `table netdev tally {
	counter from-a {}
	counter from-z {}
	chain from-a { type filter hook ingress device to-a priority filter; }
	chain from-z { type filter hook ingress device to-z priority filter; }
}
`

// NewDropper returns one that drops nothing yet.
func (w *Wire) NewDropper() *Dropper {
	n := w.middle
	n.t.Helper()
	n.Script("%s --file %s", Tool(n.t, "nft", "nftables"), n.WriteFile("dropper.nft", dropperRules))
	return &Dropper{Tally{n}}
}

// Start drops every nth frame in each direction.
func (d *Dropper) Start(nth int) {
	n := d.tally.node
	n.t.Helper()
	var rules strings.Builder
	for _, chain := range []string{"from-a", "from-z"} {
		fmt.Fprintf(&rules, `add rule netdev tally %[1]s meta protocol arp accept
add rule netdev tally %[1]s meta l4proto { icmp, ipv6-icmp } accept
add rule netdev tally %[1]s numgen inc mod %[2]d == 0 counter name %[1]s drop
`, chain, nth)
	}
	n.Script("nft --file %s", n.WriteFile("dropping.nft", rules.String()))
}

// StartHole drops every frame from a that has more than so many octets after its Ethernet header.
func (d *Dropper) StartHole(largest int) {
	n := d.tally.node
	n.t.Helper()
	n.Script("nft add rule netdev tally from-a meta length gt %d drop", largest)
}

// Stop ends the dropping.
func (d *Dropper) Stop() {
	n := d.tally.node
	n.t.Helper()
	n.Script("nft flush table netdev tally")
}

// Dropped returns how many frames of each end have been, in all.
func (d *Dropper) Dropped() (fromA, fromZ int) {
	d.tally.node.t.Helper()
	counts := d.tally.Read()
	return counts["from-a"], counts["from-z"]
}
