package southbound

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// ietfSpace starts the namespace of each standard module.
const ietfSpace = "urn:ietf:params:xml:ns:yang:ietf-"

// The kinds of entry.
const (
	chainEntry  = "key-chain"
	egressEntry = "egress"
	groupEntry  = "session-group"
)

// entryID names a piece of RFC 9314 config that is written as a whole.
type entryID struct{ kind, key string }

// entries is our part of a foreign router's config.
type entries map[entryID]*xmltree.Element

func mplsPath() yangtree.Path { return instancePath().Child("bfd").Child("mpls") }

// standardEntries turns an agent's config into that of RFC 9314. Each ingress
// session becomes the session group of its prefix. The egress bindings, which
// must agree, together become the egress switch.
func standardEntries(config *yangtree.Node) entries {
	all := entries{}
	for chain := range config.At(chainsPath).Entries() {
		e := chain.XML()[0]
		for _, key := range named(e, "key") {
			joinLifetimes(key.Child("lifetime"))
		}
		all[entryID{chainEntry, chain.Child("name").Value()}] = e
	}
	mpls := config.At(mplsPath())
	for in := range mpls.Child("ingress-session").Entries() {
		fec := prefixOf(in)
		all[entryID{groupEntry, fec}] = withParameters(xmltree.New(groupEntry, xmltree.Leaf("mpls-fec", fec)), in)
	}
	for binding := range mpls.Child("egress-binding").Entries() {
		all[entryID{kind: egressEntry}] = withParameters(xmltree.New(egressEntry, xmltree.Leaf("enabled", "true")), binding)
		break
	}
	return all
}

func prefixOf(ingress *yangtree.Node) string {
	return canonical(ingress.Child("fec").Child("ldp").Value())
}

func withParameters(e *xmltree.Element, from *yangtree.Node) *xmltree.Element {
	copyLeaves(e, from, "local-multiplier", "desired-min-tx-interval", "required-min-rx-interval", "admin-down")
	if auth := from.Child("authentication"); auth != nil {
		e.Add(copyLeaves(xmltree.New("authentication"), auth, "key-chain", "meticulous"))
	}
	return e.In(ietfSpace + "bfd-mpls")
}

func copyLeaves(to *xmltree.Element, from *yangtree.Node, names ...string) *xmltree.Element {
	for _, name := range names {
		if leaf := from.Child(name); leaf != nil {
			to.Add(xmltree.Leaf(name, leaf.Value()))
		}
	}
	return to
}

// joinLifetimes writes equal lifetimes as one, since separate ones are an optional
// feature of ietf-key-chain.
func joinLifetimes(lifetime *xmltree.Element) {
	if send := lifetime.Child("send-lifetime"); send != nil && meaning(send) == meaning(lifetime.Child("accept-lifetime")) {
		send.Name, lifetime.Children = "send-accept-lifetime", []*xmltree.Element{send}
	}
}

// ourInstance returns our BFD instance in the data of a reply, or nil.
func ourInstance(data *xmltree.Element) *xmltree.Element {
	for _, p := range named(data.Child("routing").Child("control-plane-protocols"), "control-plane-protocol") {
		if p.Child("name").Value() == schema.ControllerInstance && identity(p.Child("type")) == "bfdv1" {
			return p
		}
	}
	return nil
}

// ourEntries picks our part out of the data of a reply.
func ourEntries(data *xmltree.Element) entries {
	all := entries{}
	for _, chain := range named(data.Child("key-chains"), chainEntry) {
		if name := chain.Child("name").Value(); strings.HasPrefix(name, schema.ControllerPrefix) {
			all[entryID{chainEntry, name}] = chain
		}
	}
	mpls := ourInstance(data).Child("bfd").Child("mpls")
	for _, group := range named(mpls.Child("session-groups"), groupEntry) {
		all[entryID{groupEntry, canonical(group.Child("mpls-fec").Value())}] = group
	}
	if egress := mpls.Child(egressEntry); meaning(egress) != "" {
		all[entryID{kind: egressEntry}] = egress
	}
	return all
}

func (all entries) sortedIDs() []entryID {
	return slices.SortedFunc(maps.Keys(all), func(a, b entryID) int { return strings.Compare(a.kind+a.key, b.kind+b.key) })
}

// unsaid holds the values that mean the same as an absent leaf. A router may
// report or omit them as it likes (RFC 6243).
var unsaid = map[string]string{
	"local-multiplier": "3", "desired-min-tx-interval": "1000000", "required-min-rx-interval": "1000000",
	"enabled": "false", "demand-enabled": "false", "admin-down": "false", "meticulous": "false", "always": "",
}

// meaning returns what an element configures, in a form that is the same however
// a router writes it. It leaves out secrets, state and vendors' additions.
func meaning(e *xmltree.Element) string {
	if e == nil {
		return ""
	}
	var parts []string
	for _, child := range e.Children {
		value := canonical(child.Value())
		switch byDefault, has := unsaid[child.Name]; {
		case !strings.HasPrefix(child.Space, ietfSpace), child.Name == "key-string", child.Name == "sessions", has && value == byDefault:
			continue
		case child.Name == "crypto-algorithm":
			value = identity(child)
		case len(child.Children) > 0:
			value = meaning(child)
		}
		if value != "" {
			parts = append(parts, child.Name+"{"+value+"}")
		}
	}
	slices.Sort(parts)
	return strings.Join(parts, "")
}

// canonical gives a prefix or a time its one spelling.
func canonical(value string) string {
	if prefix, err := netip.ParsePrefix(value); err == nil {
		return prefix.Masked().String()
	}
	if at, err := time.Parse(time.RFC3339, value); err == nil {
		return at.UTC().Format(time.RFC3339Nano)
	}
	return value
}

// identity returns the value of an identityref without its prefix.
func identity(e *xmltree.Element) string {
	return e.Value()[strings.IndexByte(e.Value(), ':')+1:]
}
