//go:build interop && linux

package interop

import (
	"cmp"
	"fmt"
	"strings"
)

// lsp is an LSP of one hop, so its labels arrive as they were pushed.
type lsp struct {
	name   string
	family family
	rsvp   bool
	// labels are numbers, top first. There are none after a penultimate hop's pop.
	labels      []string
	innerTTLOne bool
	// destination, if set, is the IP destination beneath the labels.
	destination string
}

// The three IPv6 destinations, of RFC 9570, RFC 5884 and RFC 9780.
const (
	loopback6 = "::1"
	mapped6   = "::ffff:127.1.2.3"
	dummy6    = "100:0:0:1::5"
)

// lsps has each FEC type, each shape of label stack in both families, and each
// IPv6 destination with labels and without.
var lsps = []lsp{
	{name: "ldp4-php", family: ipv4},
	{name: "ldp4-null", family: ipv4, labels: []string{"0"}, destination: "127.9.8.7"},
	{name: "rsvp4-label", family: ipv4, rsvp: true, labels: []string{"1048575"}},
	{name: "ldp4-stack", family: ipv4, labels: []string{"16", "24005"}, innerTTLOne: true},
	{name: "ldp6-php", family: ipv6, destination: loopback6},
	{name: "ldp6-php-mapped", family: ipv6, destination: mapped6},
	{name: "rsvp6-php-dummy", family: ipv6, rsvp: true, destination: dummy6},
	{name: "ldp6-null-mapped", family: ipv6, labels: []string{"2"}, destination: mapped6},
	{name: "ldp6-label-dummy", family: ipv6, labels: []string{"17006"}, destination: dummy6},
	{name: "rsvp6-stack", family: ipv6, rsvp: true, labels: []string{"100", "100", "200"}, innerTTLOne: true, destination: loopback6},
}

// plainLSP is for the tests where the LSP is not the point.
func plainLSP(f family) lsp { return lsp{name: "plain", family: f, labels: []string{"100"}} }

// Every field of the RSVP FEC differs from the others, so a swap shows.
const tunnelID, lspID = 513, 1027

func (l lsp) extendedID() string { return l.family.pick("203.0.113.7", "2001:db8:7::7") }

func (l lsp) fec(from, to router) string {
	if !l.rsvp {
		return fmt.Sprintf("fec: {ldp: %q}", to.prefix(l.family))
	}
	return fmt.Sprintf("fec: {rsvp: {endpoint: %q, tunnel-id: %d, extended-tunnel-id: %q, sender: %q, lsp-id: %d}}",
		to.loopback(l.family), tunnelID, l.extendedID(), from.loopback(l.family), lspID)
}

func (l lsp) stack() string {
	if len(l.labels) == 1 && l.labels[0] == l.family.pick("0", "2") {
		return "explicit-null"
	}
	return strings.Join(l.labels, "/")
}

// ingress returns its ingress-session.
func (l lsp) ingress(from, to router, more ...string) string {
	return join(member("name", l.name), l.fec(from, to), member("labels", cmp.Or(l.stack(), "implicit-null")),
		member("next-hop", to.onLink(l.family)), member("source-addr", from.loopback(l.family)),
		member("destination", l.destination), fmt.Sprint("inner-ttl-one: ", l.innerTTLOne), join(more...))
}

// binding returns its egress-binding.
func (l lsp) binding(from, to router, more ...string) string {
	return join(member("name", l.name), l.fec(from, to), member("labels", l.stack()), join(more...))
}

// peerFEC returns its FEC as the scapy peer writes it.
func (l lsp) peerFEC(from, to router) string {
	if !l.rsvp {
		return "ldp," + to.prefix(l.family)
	}
	return fmt.Sprintf("rsvp,%s,%d,%s,%s,%d", to.loopback(l.family), tunnelID, l.extendedID(), from.loopback(l.family), lspID)
}

// labelTTLs returns the TTL that each label should be sent with.
func (l lsp) labelTTLs() (ttls []string) {
	for i := range l.labels {
		if l.innerTTLOne && i == len(l.labels)-1 {
			return append(ttls, "1")
		}
		ttls = append(ttls, "255")
	}
	return ttls
}

func (l lsp) peerLabels() string {
	var entries []string
	for i, ttl := range l.labelTTLs() {
		entries = append(entries, l.labels[i]+"/"+ttl)
	}
	return cmp.Or(strings.Join(entries, ","), "none")
}
