package yangtree

import "slices"

// Footprint returns about how much memory a node holds, as if it shared nothing.
func (n *Node) Footprint() int {
	const perNode, perContent, perKid, perEntry = 32, 48, 8, 48
	if n == nil {
		return 0
	}
	size := perNode + len(n.text)
	if n.content == nothing {
		return size
	}
	size += perContent + len(n.packed)
	for _, kid := range n.kids {
		size += perKid + kid.Footprint()
	}
	n.entries.each(func(entry *Node) bool {
		size += perEntry + entry.Footprint()
		return true
	})
	return size
}

// Along returns a root without what lies aside from a pattern, as far as the pattern's first
// wildcard. The pattern selects the same in both.
func (n *Node) Along(pattern Path) *Node {
	if n == nil || len(pattern) == 0 || n.def.whole() || pattern[0].Name == Any || pattern[0].Name == Beneath {
		return n
	}
	kid := n.Child(pattern[0].Name)
	switch {
	case kid == nil:
	case kid.entries == nil:
		kid = kid.Along(pattern[1:])
	case kid.def.item.isNamedBy(pattern[0]):
		var only *treap
		if entry := kid.entries.get(kid.def.item.keyOf(pattern[0])); entry != nil {
			only = only.put(entry.Along(pattern[1:]))
		}
		kid = kid.def.newList(only, nil)
	}
	kids := slices.Clone(n.children()[:len(n.def.keys)])
	if kid != nil && !kid.def.isKey() {
		kids = append(kids, kid)
	}
	return n.def.newParent(kids)
}

// isNamedBy reports whether an element gives all of an entry's keys.
func (d *def) isNamedBy(elem Elem) bool {
	return !slices.ContainsFunc(d.keys, func(key *def) bool {
		value, given := elem.Keys[key.name]
		return !given || value == Any
	})
}

// JSONFootprint returns about the most memory that ParseJSON needs for a text, valid or not.
func JSONFootprint(data []byte) int {
	// The reader collects the parts of an array or object in a slice that it has to grow.
	const perValue, perPartOfWidest = 128, 1024
	var parts [maxDepth + 2]int
	values, widest, depth, quoted := 1, 0, 0, false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '{' || c == '[':
			values++
			depth = min(depth+1, len(parts)-1)
			parts[depth] = 0
		case c == '}' || c == ']':
			depth = max(depth-1, 0)
		case c == ',':
			values++
			parts[depth]++
			widest = max(widest, parts[depth])
		}
	}
	return len(data) + perValue*values + perPartOfWidest*widest
}
