package xmltree

import "slices"

// Filter returns the children of data that a subtree filter selects (RFC 6241
// §6), with the keys of each entry on the way. A selector without a namespace
// matches in any.
func Filter(data, filter *Element) []*Element {
	if len(filter.Children) == 0 {
		return nil
	}
	if selected := pick(data, []*Element{filter}); selected != nil {
		return selected.Children
	}
	return nil
}

// pick returns the part of e that any of the selectors, which all name it, selects.
func pick(e *Element, selectors []*Element) *Element {
	var live []*Element
	for _, s := range selectors {
		switch {
		case !s.holdsFor(e):
		case !slices.ContainsFunc(s.Children, func(c *Element) bool { return !c.isContentMatch() }):
			return e
		default:
			live = append(live, s)
		}
	}
	if live == nil {
		return nil
	}
	part, found := *e, false
	part.Children = nil
	for _, child := range e.Children {
		var inner []*Element
		for _, s := range live {
			for _, c := range s.Children {
				if c.names(child) {
					inner = append(inner, c)
				}
			}
		}
		if selected := pick(child, inner); selected != nil {
			part.Children, found = append(part.Children, selected), true
		} else if child.Key {
			part.Children = append(part.Children, child)
		}
	}
	if !found {
		return nil
	}
	return &part
}

func (e *Element) isContentMatch() bool { return e.Value() != "" }

// names is false for a selector with attributes, since data has none.
func (e *Element) names(data *Element) bool {
	return e.Name == data.Name && (e.Space == "" || e.Space == data.Space) && len(e.Attrs) == 0
}

// holdsFor reports whether data has the selector's text, or that of each content
// match in it.
func (e *Element) holdsFor(data *Element) bool {
	if e.isContentMatch() {
		return e.Value() == data.Value()
	}
	for _, want := range e.Children {
		matches := func(child *Element) bool { return want.names(child) && want.holdsFor(child) }
		if want.isContentMatch() && !slices.ContainsFunc(data.Children, matches) {
			return false
		}
	}
	return true
}
