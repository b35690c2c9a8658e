package netsim

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Config is what an agent is asked to do.
type Config struct {
	Links []LinkConfig
	LSPs  []LSPConfig
	// bindings are by the address of the ingress.
	bindings map[netip.Addr]LSPConfig
	// reported are the addresses whose forwarding entries are asked for.
	reported []netip.Addr
}

// LinkConfig is an end of a link's own session.
type LinkConfig struct {
	Name, Interface string
	Echo            bool
	Timers
}

// LSPConfig is an end of an LSP.
type LSPConfig struct {
	Name, FEC string
	Timers
	// address is that of the FEC's prefix.
	address netip.Addr
}

func bfdOf(router *yangtree.Node) *yangtree.Node {
	protocols := router.Child("routing").Child("control-plane-protocols").Child("control-plane-protocol")
	for protocol := range protocols.Entries() {
		if protocol.Child("name").Value() == schema.ControllerInstance {
			return protocol.Child("bfd")
		}
	}
	return nil
}

// ReadLinks returns the links' sessions in a router's compiled config.
func ReadLinks(router *yangtree.Node) (links []LinkConfig) {
	for entry := range bfdOf(router).Child("link").Entries() {
		links = append(links, LinkConfig{
			Name: entry.Child("name").Value(), Interface: entry.Child("interface").Value(),
			Echo: entry.Child("echo").Value() == "true", Timers: readTimers(entry),
		})
	}
	return links
}

// readConfig leaves out what an agent of the first release is not sent.
func readConfig(router *yangtree.Node, released bool) (Config, error) {
	bfd := bfdOf(router)
	c := Config{bindings: map[netip.Addr]LSPConfig{}}
	for entry := range bfd.Child("mpls").Child("ingress-session").Entries() {
		l := readLSP(entry)
		for _, leaf := range []string{"labels", "interface", "next-hop", "multipath", "reverse-path"} {
			if entry.Child(leaf) != nil {
				return c, fmt.Errorf("LSP %s has %s, and only those that just follow the kernel's route are simulated", l.Name, leaf)
			}
		}
		if entry.Child("admin-down").Value() != "true" {
			c.LSPs = append(c.LSPs, l)
		}
	}
	for entry := range bfd.Child("mpls").Child("egress-binding").Entries() {
		ingress, err := netip.ParseAddr(entry.Child("ingress-addr").Value())
		if err != nil {
			return c, fmt.Errorf("the ingress of LSP %s: %w", entry.Child("name").Value(), err)
		}
		c.bindings[ingress] = readLSP(entry)
	}
	if released {
		return c, nil
	}
	c.Links = ReadLinks(router)
	for table := range bfd.Child("reported-routes").Entries() {
		for _, text := range table.Child("prefixes").Values() {
			c.reported = append(c.reported, netip.MustParsePrefix(text).Addr())
		}
	}
	return c, nil
}

func readLSP(entry *yangtree.Node) LSPConfig {
	l := LSPConfig{Name: entry.Child("name").Value(), Timers: readTimers(entry)}
	for _, leaf := range entry.Leaves(nil) {
		if prefix, err := netip.ParsePrefix(leaf.Value()); err == nil {
			l.FEC, l.address = "ldp "+prefix.String(), prefix.Addr()
		}
	}
	return l
}

// readTimers has the defaults of ietf-bfd-types.
func readTimers(entry *yangtree.Node) Timers {
	number := func(leaf string) int {
		n, _ := strconv.Atoi(entry.Child(leaf).Value()) // It is zero if the leaf is absent.
		return n
	}
	interval := cmp.Or(number("desired-min-tx-interval"), number("min-interval"), 1_000_000)
	return Timers{Interval: time.Duration(interval) * time.Microsecond, Multiplier: cmp.Or(number("local-multiplier"), 3), Padding: number("pdu-size")}
}
