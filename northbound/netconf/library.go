package netconf

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const librarySpace = ietfSpace + "ietf-yang-library"

// library is the modules that a server implements or imports (RFC 8525).
type library struct {
	implemented, imported []yangtree.Module
	// announced are those that the hello lists.
	announced []yangtree.Module
	// id changes when they do.
	id string
	// texts holds those that get-schema can serve, by name.
	texts map[string]string
}

func newLibrary(c Config) (*library, error) {
	l := &library{announced: inHello(c)}
	l.implemented, l.imported = modulesOf(c)
	l.id = fmt.Sprintf("%.8x", sha256.Sum256(fmt.Append(nil, l.implemented, l.imported)))
	return l, l.loadTexts(c.ModuleDir)
}

func (l *library) capabilities() []string {
	var all []string
	for _, m := range l.announced {
		capability := m.Namespace + "?module=" + m.Name + "&revision=" + m.Revision
		if m.Features != nil {
			capability += "&features=" + strings.Join(m.Features, ",")
		}
		all = append(all, capability)
	}
	return all
}

// xml returns /yang-library, and /modules-state for clients from before it.
func (l *library) xml() []*xmltree.Element {
	const all = "all"
	set := xmltree.New("module-set", xmltree.KeyLeaf("name", all))
	legacy := xmltree.New("modules-state", xmltree.Leaf("module-set-id", l.id))
	for _, m := range l.implemented {
		entry, old := describe("module", m), describe("module", m)
		entry.Children[1].Key = false
		for _, name := range m.Deviations {
			by := l.implemented[slices.IndexFunc(l.implemented, func(other yangtree.Module) bool { return other.Name == name })]
			entry.Add(xmltree.Leaf("deviation", name))
			old.Add(xmltree.New("deviation", xmltree.KeyLeaf("name", name), xmltree.KeyLeaf("revision", by.Revision)))
		}
		set.Add(entry)
		legacy.Add(old.Add(xmltree.Leaf("conformance-type", "implement")))
	}
	for _, m := range l.imported {
		set.Add(describe("import-only-module", m))
		legacy.Add(describe("module", m).Add(xmltree.Leaf("conformance-type", "import")))
	}
	current := xmltree.New("yang-library", set, xmltree.New("schema", xmltree.KeyLeaf("name", all), xmltree.Leaf("module-set", all)))
	for _, which := range []store{running, candidate} {
		name := xmltree.KeyLeaf("name", "ds:"+string(which)).Bind("ds", ietfSpace+"ietf-datastores")
		current.Add(xmltree.New("datastore", name, xmltree.Leaf("schema", all)))
	}
	return []*xmltree.Element{current.Add(xmltree.Leaf("content-id", l.id)).In(librarySpace), legacy.In(librarySpace)}
}

func describe(as string, m yangtree.Module) *xmltree.Element {
	e := xmltree.New(as, xmltree.KeyLeaf("name", m.Name), xmltree.KeyLeaf("revision", m.Revision), xmltree.Leaf("namespace", m.Namespace))
	for _, feature := range m.Features {
		e.Add(xmltree.Leaf("feature", feature))
	}
	return e
}
