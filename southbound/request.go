package southbound

import (
	"encoding/xml"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// change is an edit of a foreign router. Without a value it is a deletion.
type change struct {
	entryID
	value *xmltree.Element
}

// wholeInstance stands for our BFD instance, which is only ever deleted as a whole.
var wholeInstance = entryID{kind: "control-plane-protocol"}

func (id entryID) path() yangtree.Path {
	switch id.kind {
	case chainEntry:
		return chainsPath[:1:1].Child(chainEntry, "name", id.key)
	case groupEntry:
		return mplsPath().Child("session-groups").Child(groupEntry, "mpls-fec", id.key)
	case egressEntry:
		return mplsPath().Child(egressEntry)
	}
	return instancePath()
}

// element returns the entry with its operation (RFC 6241 §7.2).
func (c change) element() *xmltree.Element {
	e, operation := xmltree.New(c.kind), "delete"
	switch {
	case c.value != nil:
		e, operation = new(*c.value), "replace"
	case c.kind == chainEntry:
		e.Add(xmltree.Leaf("name", c.key))
	case c.kind == groupEntry:
		e.Add(xmltree.Leaf("mpls-fec", c.key))
	case c.entryID == wholeInstance:
		e = instanceElement()
	}
	e.Attrs = []xml.Attr{{Name: xml.Name{Space: netconfSpace, Local: "operation"}, Value: operation}}
	return e
}

func instanceElement() *xmltree.Element {
	kind := xmltree.Leaf("type", "bfd-types:bfdv1").Bind("bfd-types", ietfSpace+"bfd-types")
	return xmltree.New(wholeInstance.kind, kind, xmltree.Leaf("name", schema.ControllerInstance))
}

func inRouting(instance *xmltree.Element) *xmltree.Element {
	return xmltree.New("routing", xmltree.New("control-plane-protocols", instance)).In(ietfSpace + "routing")
}

// configOf returns the config of an edit-config. All that lies above the changed
// entries is merged, and so left as it is.
func configOf(changes []change) *xmltree.Element {
	config, chains, mpls, groups := xmltree.New("config"), xmltree.New("key-chains"), xmltree.New("mpls"), xmltree.New("session-groups")
	var instance *xmltree.Element
	for _, c := range changes {
		switch c.kind {
		case chainEntry:
			chains.Add(c.element())
		case egressEntry:
			mpls.Add(c.element())
		case groupEntry:
			groups.Add(c.element())
		default:
			instance = c.element()
		}
	}
	if len(groups.Children) > 0 {
		mpls.Add(groups)
	}
	if len(mpls.Children) > 0 {
		instance = instanceElement().Add(xmltree.New("bfd", mpls.In(ietfSpace+"bfd-mpls")).In(ietfSpace + "bfd"))
	}
	if len(chains.Children) > 0 {
		config.Add(chains.In(ietfSpace + "key-chain"))
	}
	if instance != nil {
		config.Add(inRouting(instance))
	}
	return config
}

func subtreeFilter(selections ...*xmltree.Element) *xmltree.Element {
	filter := xmltree.New("filter", selections...)
	filter.Attrs = []xml.Attr{{Name: xml.Name{Local: "type"}, Value: "subtree"}}
	return filter
}

// instanceFilter selects our instance by its name alone, since routers differ in
// how they match an identity. It names no module that the router lacks, which some
// refuse; an empty filter selects nothing (RFC 6241 §6.4.2).
func instanceFilter(m modules) *xmltree.Element {
	if m.lacks(need{module: mplsModule}) {
		return subtreeFilter()
	}
	return subtreeFilter(inRouting(xmltree.New(wholeInstance.kind, xmltree.Leaf("name", schema.ControllerInstance))))
}

// configFilter adds the key chains, and asks for nobody's secrets.
func configFilter(m modules) *xmltree.Element {
	if m.lacks(need{module: keyChainModule}) {
		return instanceFilter(m)
	}
	key := xmltree.New("key", xmltree.New("key-id"), xmltree.New("lifetime"), xmltree.New("crypto-algorithm"))
	return instanceFilter(m).Add(xmltree.New("key-chains", xmltree.New(chainEntry, xmltree.New("name"), key)).In(ietfSpace + "key-chain"))
}
