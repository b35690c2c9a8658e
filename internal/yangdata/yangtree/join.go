package yangtree

import "errors"

// ParseFiles reads one config from its parts. Their order decides nothing: an
// entry or a value that two of them have is refused.
func (s *Schema) ParseFiles(files []File) (*Document, error) {
	whole := &Document{Root: s.Empty()}
	var errs []error
	var twice faults
	for _, file := range files {
		part, err := s.ParseFile(file.Name, file.Data)
		if err != nil {
			errs = append(errs, err)
			continue
		}
		overlap(nil, whole.Root, part.Root, func(at Path) {
			e := &Error{Path: at}
			e.Msg, e.Place = "it is also defined at "+whole.placeOf(e).text(), part.placeOf(e)
			twice.add(e)
		})
		if whole.parts = append(whole.parts, part); len(whole.parts) == 1 {
			whole.Root = part.Root
		} else {
			whole.Root = Merge(whole.Root, part.Root)
		}
	}
	if err := errors.Join(append(errs, twice.err())...); err != nil {
		return nil, err
	}
	return whole, nil
}

// overlap reports each entry, value and choice that both a and b have.
func overlap(at Path, a, b *Node, both func(Path)) {
	switch {
	case a == nil || b == nil:
	case a.def.whole():
		both(at)
	case a.def.kind == list:
		for entry := range b.Entries() {
			if a.entries.get(entry.text) != nil {
				both(at[:len(at)-1].with(entry.elem()))
			}
		}
	default:
		for _, kid := range b.children() {
			for _, other := range a.children() {
				if other.def == kid.def {
					overlap(at.Child(kid.def.name), other, kid, both)
				} else if other.def.excludes(kid.def) {
					both(at)
				}
			}
		}
	}
}
