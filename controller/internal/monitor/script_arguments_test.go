package monitor_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"

	"go.yaml.in/yaml/v3"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// arguments is what is left of a command. Each method takes something from its front, and
// fails the script if that is missing or names nothing.
type arguments struct {
	p    *player
	rest string
}

func (a *arguments) more() bool { return a.rest != "" }

func (a *arguments) word(what string) string {
	word, rest, _ := strings.Cut(a.text(what), " ")
	a.rest = strings.TrimSpace(rest)
	return word
}

// text takes all that is left.
func (a *arguments) text(what string) string {
	if !a.more() {
		failf("the line lacks %s", what)
	}
	text := a.rest
	a.rest = ""
	return text
}

func (a *arguments) words(what string) []string { return strings.Fields(a.text(what)) }

// has takes a keyword, if it comes next.
func (a *arguments) has(keyword string) bool {
	if first, _, _ := strings.Cut(a.rest, " "); first != keyword {
		return false
	}
	a.word(keyword)
	return true
}

// choose takes one of two words, and reports whether it is the first.
func (a *arguments) choose(first, second string) bool {
	if a.has(first) {
		return true
	}
	if !a.has(second) {
		failf("the line lacks %s or %s", first, second)
	}
	return false
}

func (a *arguments) duration() time.Duration {
	d, err := time.ParseDuration(a.word("a duration"))
	failOn(err)
	return d
}

func (a *arguments) number() (n int) {
	_, err := fmt.Sscan(a.word("a number"), &n)
	failOn(err)
	return n
}

// entry takes the name of an entry of the committed intent.
func (a *arguments) entry(kind string) string {
	name := a.word("a " + kind)
	if a.p.intent.Child("network").Child(lists[kind]).Entry(name) == nil {
		failf("there is no %s %q", kind, name)
	}
	return name
}

func (a *arguments) link() string { return a.entry("link") }

func (a *arguments) node() string { return a.entry("node") }

// agent takes a node that has one.
func (a *arguments) agent() *agent {
	node := a.node()
	if a.p.agents[node] == nil {
		failf("%s has no agent", node)
	}
	return a.p.agents[node]
}

// agents takes a list of nodes with agents, or "all".
func (a *arguments) agents() []string {
	if a.has("all") {
		return slices.Sorted(maps.Keys(a.p.agents))
	}
	nodes := []string{a.agent().name}
	for a.more() {
		nodes = append(nodes, a.agent().name)
	}
	return nodes
}

// lsps takes a name, or several with commas between them, in which * matches anything.
func (a *arguments) lsps() (found []*lspEnds) {
	for pattern := range strings.SplitSeq(a.word("an LSP"), ",") {
		before := len(found)
		for _, name := range slices.Sorted(maps.Keys(a.p.lsps)) {
			if matches, _ := path.Match(pattern, name); matches {
				found = append(found, a.p.lsps[name])
			}
		}
		if len(found) == before {
			failf("there is no LSP %q", pattern)
		}
	}
	return found
}

func (a *arguments) tree() *multicast { return a.p.trees[a.entry("tree")] }

// fields takes the rest of the line, as YAML, and lays it over the JSON fields of a struct.
func (a *arguments) fields(into any) { decodeYAML("{"+a.text("fields")+"}", into) }

func decodeYAML(text string, into any) {
	var value any
	failOn(yaml.Unmarshal([]byte(text), &value))
	data, err := json.Marshal(value)
	failOn(err)
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	failOn(decoder.Decode(into))
}

// lists has the intent's lists, by what scripts call an entry.
var lists = map[string]string{
	"node": "nodes", "link": "links", "risk-group": "risk-groups", "profile": "profiles",
	"lsp": "lsps", "mesh": "meshes", "tree": "trees", "pseudowire": "pseudowires", "receiver-group": "receiver-groups",
}

// object takes something of the intent or the state, and returns its path.
func (a *arguments) object(kind string) yangtree.Path {
	network := yangtree.MustPath("/network")
	switch kind {
	case "incident":
		return network.Child("incidents", "id", a.word("an id"))
	case "tail":
		return network.Child("trees", "name", a.word("a tree")).Child("tails", "node", a.word("a node"))
	case "path":
		return network.Child("lsps", "name", a.word("an LSP")).Child("paths", "name", a.word("a path"))
	case "session":
		return yangtree.MustPath("/sessions").Child("session", "node", a.word("a node"), "kind", a.word("a kind"), "name", a.word("a name"))
	}
	if lists[kind] == "" {
		failf("unknown kind of object %q", kind)
	}
	return network.Child(lists[kind], "name", a.word("a name"))
}

// below returns the path of something in an object, such as a/interface.
func below(object yangtree.Path, relative string) yangtree.Path {
	tail, err := yangtree.ParsePath("/" + relative)
	failOn(err)
	return slices.Concat(object, tail)
}

// hopOf takes a node, and returns a link as it leaves that node.
func (a *arguments) hopOf(link string) network.Hop { return a.p.leaving(a.node(), link) }

// route takes the links from one node to another, or "shortest".
func (a *arguments) route(from, to string) (hops []network.Hop) {
	if a.has("shortest") {
		return a.p.route(from, to)
	}
	for from != to {
		hop := a.p.leaving(from, a.link())
		hops = append(hops, hop)
		from = hop.To
	}
	return hops
}

func (p *player) leaving(node, link string) network.Hop {
	i := slices.IndexFunc(p.hops, func(h network.Hop) bool { return h.Link == link && h.From == node })
	if i < 0 {
		failf("link %s has no end at %s", link, node)
	}
	return p.hops[i]
}
