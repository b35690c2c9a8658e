package northbound

import (
	"maps"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// stateSize is where a notification of state is cut, so that a stalled subscriber holds little.
	stateSize = 8 << 10
	// changeSize is where one of a change is, if the subscriber's share of memory has room. It
	// is far below the 4 MiB that gRPC clients take by default.
	changeSize = 128 << 10
	// itemOverhead is the tags and lengths around an update's path and value.
	itemOverhead = 8
)

// sender turns state and changes into a subscriber's notifications. Values go
// leaf by leaf (gNMI §3.5). Two changes never share a notification, and a list
// entry's leaves stay in one, so that a state is seen together with its reason.
type sender struct {
	outlet         *outlet
	schema         *yangtree.Schema
	encoding       gnmi.Encoding
	target, origin string

	pending []item
	size    int
	// change says that pending is part of a change, and paid is the memory taken for it.
	change bool
	paid   int
}

// item is an update or, without a value, a delete.
type item struct {
	path  yangtree.Path
	value *gnmi.TypedValue
}

// sendState sends what a pattern matches, but for what others have covered.
func (s *sender) sendState(when time.Time, root *yangtree.Node, p pattern, except []pattern) error {
	s.change = false
	for at, n := range p.find(root) {
		for at, leaf := range n.Leaves(at) {
			if anyCovers(except, at) {
				continue
			}
			if err := s.add(when, item{at, gnmiwire.EncodeValue(leaf, s.encoding)}); err != nil {
				return err
			}
		}
	}
	return s.flush(when)
}

// sendEdits sends the part of one change that concerns the patterns.
func (s *sender) sendEdits(when time.Time, edits []yangtree.Edit, patterns []pattern) error {
	s.change = true
	for _, e := range edits {
		if e.Op == yangtree.Delete && s.concerns(e.Path, patterns) {
			if err := s.add(when, item{path: e.Path}); err != nil {
				return err
			}
		}
		for at, leaf := range e.Value.Leaves(e.Path) {
			if !anyCovers(patterns, at) {
				continue
			}
			if err := s.add(when, item{at, gnmiwire.EncodeValue(leaf, s.encoding)}); err != nil {
				return err
			}
		}
	}
	return s.flush(when)
}

// concerns reports whether a delete may take away something that is subscribed to.
func (s *sender) concerns(deleted yangtree.Path, patterns []pattern) bool {
	if anyCovers(patterns, deleted) {
		return true
	}
	if !slices.ContainsFunc(patterns, func(p pattern) bool { return p.passes(deleted) }) {
		return false
	}
	// Only what can be an object has anything beneath it.
	_, err := s.schema.ParseJSON(deleted, []byte("{}"))
	return err == nil
}

func (s *sender) add(when time.Time, next item) error {
	if s.size >= stateSize && !sameEntry(s.pending[len(s.pending)-1].path, next.path) && !s.mayGrow() {
		if err := s.flush(when); err != nil {
			return err
		}
	}
	s.pending = append(s.pending, next)
	s.size += proto.Size(next.value) + proto.Size(gnmiwire.EncodePath(next.path)) + itemOverhead
	return nil
}

// mayGrow reports whether a notification that has reached stateSize may take another entry.
func (s *sender) mayGrow() bool {
	if s.change && s.paid == 0 && s.outlet.call().memory.Try(changeSize) {
		s.paid = changeSize
	}
	return s.size < s.paid
}

func (s *sender) flush(when time.Time) error {
	if len(s.pending) == 0 {
		return nil
	}
	prefix := s.pending[0].path
	for _, it := range s.pending {
		prefix = prefix[:sharedLength(prefix, it.path[:len(it.path)-1])]
	}
	n := &gnmi.Notification{Timestamp: when.UnixNano(), Prefix: gnmiwire.EncodePath(prefix)}
	n.Prefix.Target, n.Prefix.Origin = s.target, s.origin
	for _, it := range s.pending {
		if path := gnmiwire.EncodePath(it.path[len(prefix):]); it.value == nil {
			n.Delete = append(n.Delete, path)
		} else {
			n.Update = append(n.Update, &gnmi.Update{Path: path, Val: it.value})
		}
	}
	paid := s.paid
	s.pending, s.size, s.paid = nil, 0, 0
	return s.outlet.notifyPaid(n, paid)
}

// sameEntry reports whether two paths part ways only below their last list entry.
func sameEntry(a, b yangtree.Path) bool {
	shared := sharedLength(a, b)
	keyed := func(elem yangtree.Elem) bool { return len(elem.Keys) > 0 }
	return !slices.ContainsFunc(a[shared:], keyed) && !slices.ContainsFunc(b[shared:], keyed)
}

func sharedLength(a, b yangtree.Path) int {
	n := 0
	for n < min(len(a), len(b)) && a[n].Name == b[n].Name && maps.Equal(a[n].Keys, b[n].Keys) {
		n++
	}
	return n
}
