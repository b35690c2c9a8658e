//go:build interop && linux

package interop

import (
	"fmt"
	"strings"
)

// Sessions run at 5 x 300 ms, which a busy machine keeps up with.
const (
	multiplier = 5
	timers     = "local-multiplier: 5, min-interval: 300000"
)

// config is an agent's config. Each string is the inside of a YAML flow mapping.
type config struct {
	singleHop, multihop []string
	ingress, bindings   []string
	heads, tails        []string
	pseudowires, links  []string
	returns, transit    []string
	egress, limits, bgp string
	reflector           string
	keyChains           []string
	initiators          []string
	sbfdReflector       string
}

func (c config) String() string {
	var b strings.Builder
	b.WriteString("routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: main, bfd: {\n")
	fmt.Fprintf(&b, "  ip-sh: {sessions: {session: %s}},\n", list(c.singleHop))
	fmt.Fprintf(&b, "  ip-mh: {session-groups: {session-group: %s}},\n", list(c.multihop))
	fmt.Fprintf(&b, "  link: %s,\n", list(c.links))
	if c.reflector != "" {
		fmt.Fprintf(&b, "  stamp-reflector: {%s},\n", c.reflector)
	}
	if c.sbfdReflector != "" {
		fmt.Fprintf(&b, "  reflector: {%s},\n", c.sbfdReflector)
	}
	fmt.Fprintf(&b, "  vccv: {pseudowire: %s},\n", list(c.pseudowires))
	fmt.Fprintf(&b, "  mpls: {egress: {%s}, egress-limits: {%s},\n", c.egress, c.limits)
	if c.bgp != "" {
		fmt.Fprintf(&b, "  bgp: {%s},\n", c.bgp)
	}
	if len(c.initiators) > 0 {
		fmt.Fprintf(&b, "  sbfd-session: %s,\n", list(c.initiators))
	}
	fmt.Fprintf(&b, "  multipoint-head: %s,\n  multipoint-tail: %s,\n", list(c.heads), list(c.tails))
	fmt.Fprintf(&b, "  return-path: %s,\n  transit: %s,\n", list(c.returns), list(c.transit))
	fmt.Fprintf(&b, "  ingress-session: %s,\n  egress-binding: %s}}}]}}\n", list(c.ingress), list(c.bindings))
	fmt.Fprintf(&b, "key-chains: {key-chain: %s}\n", list(c.keyChains))
	return b.String()
}

func list(entries []string) string {
	var b strings.Builder
	for _, entry := range entries {
		fmt.Fprintf(&b, "\n    {%s},", entry)
	}
	return "[" + b.String() + "]"
}

// join puts the members of a mapping together, leaving out empty ones.
func join(members ...string) string {
	var kept []string
	for _, member := range members {
		if member != "" {
			kept = append(kept, member)
		}
	}
	return strings.Join(kept, ", ")
}

// member returns a member with a string value, or nothing if that is empty.
func member(name, value string) string {
	if value == "" {
		return ""
	}
	return fmt.Sprintf("%s: %q", name, value)
}

func singleHop(iface, dest string, more ...string) string {
	return join(member("interface", iface), member("dest-addr", dest), timers, join(more...))
}

func multihop(source, dest string) string {
	return join(member("source-addr", source), member("dest-addr", dest), "rx-ttl: 254", timers)
}

// ownPrefixes makes an agent the egress for its own addresses, by RFC 9314 alone.
const ownPrefixes = "enabled: true, " + timers

// authType is one of RFC 5880's authentication types, as each party names it.
type authType struct {
	code       int
	name       string
	algorithm  string
	meticulous bool
	bird       string
}

var authTypes = []authType{
	{1, "simple-password", "cleartext", false, "simple"},
	{2, "keyed-md5", "md5", false, "keyed md5"},
	{3, "meticulous-keyed-md5", "md5", true, "meticulous keyed md5"},
	{4, "keyed-sha1", "sha-1", false, "keyed sha1"},
	{5, "meticulous-keyed-sha1", "sha-1", true, "meticulous keyed sha1"},
}

// use is the member that turns it on, with the key chain of its own name.
func (a authType) use() string {
	return fmt.Sprintf("authentication: {key-chain: %s, meticulous: %t}", a.name, a.meticulous)
}

type key struct {
	id       int
	secret   string
	lifetime string
}

func (a authType) chain(keys ...key) string {
	var entries []string
	for _, k := range keys {
		entries = append(entries, fmt.Sprintf("key-id: %d, crypto-algorithm: %s, key-string: {keystring: %q}, lifetime: {%s}",
			k.id, a.algorithm, k.secret, k.lifetime))
	}
	return fmt.Sprintf("name: %s, key: %s", a.name, list(entries))
}
