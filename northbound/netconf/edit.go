package netconf

import (
	"context"
	"errors"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// editConfig implements <edit-config>. Every edit is all or nothing.
func (s *session) editConfig(ctx context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	target, badTarget := storeOf(request, "target")
	op, badOp := oneOf(request, "default-operation", "merge", "replace", "none")
	test, badTest := oneOf(request, "test-option", "test-then-set", "set", "test-only")
	onError, badOnError := oneOf(request, "error-option", "stop-on-error", "rollback-on-error", "continue-on-error")
	config := request.Child("config")
	switch err := errors.Join(badTarget, badOp, badTest, badOnError); {
	case err != nil:
		return nil, err
	case config == nil:
		return nil, missing(request, "config")
	case onError == "continue-on-error":
		return nil, refuse("operation-not-supported", "continue-on-error is not supported: an edit is all or nothing")
	}
	forgetSpace(config, baseSpace)
	edit := func(root *yangtree.Node) (*yangtree.Node, error) {
		return yangtree.EditXML(root, config, yangtree.Operation(op))
	}
	if test != "test-only" {
		return nil, s.configs.edit(ctx, s, target, edit)
	}
	root, err := s.configs.read(target)
	if err == nil {
		root, err = edit(root)
	}
	if err != nil {
		return nil, err
	}
	return nil, s.Store.Check(root)
}

// copyConfig implements <copy-config>.
func (s *session) copyConfig(ctx context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	target, err := storeOf(request, "target")
	if err != nil {
		return nil, err
	}
	if source, err := storeOf(request, "source"); source == target {
		return nil, refuse("invalid-value", "source and target are both %s", target)
	} else if err == nil {
		return nil, s.configs.copyTo(ctx, s, target)
	}
	root, err := s.sourceOf(request)
	if err != nil {
		return nil, err
	}
	return nil, s.configs.edit(ctx, s, target, func(*yangtree.Node) (*yangtree.Node, error) { return root, nil })
}

// deleteConfig implements <delete-config>, which applies to no datastore here.
func (s *session) deleteConfig(_ context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	target, err := storeOf(request, "target")
	if err != nil {
		return nil, err
	}
	return nil, refuse("invalid-value", "the %s config cannot be deleted: to empty it, copy an empty config to it", target)
}

// validate implements <validate>.
func (s *session) validate(_ context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	root, err := s.sourceOf(request)
	if err != nil {
		return nil, err
	}
	return nil, s.Store.Check(root)
}

// sourceOf reads a source that is a datastore or a whole config.
func (s *session) sourceOf(request *xmltree.Element) (*yangtree.Node, error) {
	if config := request.Child("source").Child("config"); config != nil {
		forgetSpace(config, baseSpace)
		return yangtree.EditXML(s.Store.Schema().Empty(), config, yangtree.OpMerge)
	}
	source, err := storeOf(request, "source")
	if err != nil {
		return nil, err
	}
	return s.configs.read(source)
}
