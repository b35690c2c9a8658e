package netconf

import (
	"context"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// maxFilterSize bounds the work of a filter, each of whose elements may be held
// against every entry of a list.
const maxFilterSize = 4096

// get implements <get>.
func (s *session) get(ctx context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	filter, err := filterOf(request)
	if err != nil {
		return nil, err
	}
	own := xmltree.New("", s.library.xml()...).Add(s.monitoring(), s.streams(ctx))
	// The state of thousands of sessions is gathered only for a client that wants it.
	root := s.Store.Schema().Empty()
	for _, at := range pathsOf(filter, own) {
		part, err := s.Store.Read(ctx, at, yangtree.All)
		if err != nil {
			return nil, err
		}
		root = yangtree.Merge(root, part)
	}
	return s.data(request, root, own.Children...)
}

// pathsOf returns where the data lies that a filter may select, other than own.
func pathsOf(filter, own *xmltree.Element) []yangtree.Path {
	if filter == nil {
		return []yangtree.Path{nil}
	}
	var paths []yangtree.Path
	for _, top := range filter.Children {
		if filter.Child(top.Name) == top && own.Child(top.Name) == nil {
			paths = append(paths, yangtree.Path{{Name: top.Name}})
		}
	}
	if len(paths) > 1 {
		return []yangtree.Path{nil}
	}
	return paths
}

// getConfig implements <get-config>.
func (s *session) getConfig(_ context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	source, err := storeOf(request, "source")
	if err != nil {
		return nil, err
	}
	root, err := s.configs.read(source)
	if err != nil {
		return nil, err
	}
	return s.data(request, root.Redacted())
}

// data answers with a tree and further elements, as the request's filter and
// with-defaults (RFC 6243) ask.
func (s *session) data(request *xmltree.Element, root *yangtree.Node, more ...*xmltree.Element) ([]*xmltree.Element, error) {
	filter, err := filterOf(request)
	if err != nil {
		return nil, err
	}
	switch mode, err := oneOf(request, "with-defaults", "explicit", "report-all", "trim"); {
	case err != nil:
		return nil, err
	case mode == "report-all":
		root = root.WithDefaults().Redacted()
	case mode == "trim":
		root = root.WithoutDefaults()
	}
	data := xmltree.New("data")
	for _, name := range root.Names() {
		if filter == nil || filter.Child(name) != nil {
			data.Add(root.Child(name).XML()...)
		}
	}
	if data.Add(more...); filter != nil {
		s.Store.Schema().CanonicalFilter(filter)
		data.Children = xmltree.Filter(data, filter)
	}
	return []*xmltree.Element{data}, nil
}

// filterOf returns a request's subtree filter, or nil for none.
func filterOf(request *xmltree.Element) (*xmltree.Element, error) {
	filter := request.Child("filter")
	if filter == nil {
		return nil, nil
	}
	if filter.Size()-1 > maxFilterSize {
		return nil, refuse("too-big", "a filter may have at most %d elements", maxFilterSize)
	}
	for _, a := range filter.Attrs {
		if a.Name.Local == "type" && a.Value != "subtree" {
			return nil, refuse("bad-attribute", "filter type %.80q is not supported: use subtree", a.Value).
				with("bad-attribute", "type").with("bad-element", "filter")
		}
	}
	forgetSpace(filter, filter.Space)
	return filter, nil
}

// forgetSpace takes NETCONF's own namespace from the data in a request. It has it
// only because the client gave none, and is then taken by its name.
func forgetSpace(e *xmltree.Element, space string) {
	for _, child := range e.Children {
		if child.Space == space && (space == baseSpace || space == notificationSpace) {
			child.Space = ""
			forgetSpace(child, space)
		}
	}
}
