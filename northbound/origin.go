package northbound

import (
	"cmp"
	"context"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/model/openconfig"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// ietfOrigin is another name for the tree that an empty origin addresses.
	ietfOrigin       = "rfc7951"
	openConfigOrigin = "openconfig"
)

// tree is the data under one origin.
type tree interface {
	Schema() *yangtree.Schema
	Read(ctx context.Context, path yangtree.Path, content yangtree.Content) (*yangtree.Node, error)
	Edit(ctx context.Context, user string, edits []yangtree.Edit) error
	// follow returns at least the changes that overlap any of the paths.
	follow(ctx context.Context, paths []yangtree.Path) (changes, error)
}

type changes interface {
	Next(ctx context.Context) (datastore.Change, error)
	OnOverflow(func())
	// Footprint returns the memory that it holds besides the log, which all share.
	Footprint() int
	Close()
}

type ownTree struct{ *datastore.Store }

func (t ownTree) follow(_ context.Context, paths []yangtree.Path) (changes, error) {
	return ownChanges{t.Watch(paths...)}, nil
}

type ownChanges struct{ *datastore.Watch }

func (ownChanges) Footprint() int { return 0 }

type openConfigTree struct{ *openconfig.View }

func (t openConfigTree) follow(ctx context.Context, _ []yangtree.Path) (changes, error) {
	return t.Watch(ctx)
}

func originOf(prefix, path *gnmi.Path) string { return cmp.Or(prefix.GetOrigin(), path.GetOrigin()) }

// isOpenConfig reports whether a path is in the OpenConfig tree. That is gNMI's
// default origin, but ours only for /bfd, which the other tree does not have.
func isOpenConfig(prefix, path *gnmi.Path) bool {
	if origin := originOf(prefix, path); origin != "" {
		return origin == openConfigOrigin
	}
	p := gnmiwire.DecodePath(prefix, path)
	return len(p) > 0 && strings.TrimPrefix(p[0].Name, "openconfig-bfd:") == "bfd"
}

// locate is resolve in the tree that the path addresses.
func (s *gnmiServer) locate(prefix, path *gnmi.Path, unknown codes.Code) (tree, yangtree.Path, error) {
	var t tree = ownTree{s.Store}
	if isOpenConfig(prefix, path) {
		if s.OpenConfig == nil {
			return nil, nil, status.Errorf(codes.Unimplemented, "origin %q and /bfd are served for routers only: name one as the target", openConfigOrigin)
		}
		t = openConfigTree{s.OpenConfig}
	}
	p, err := resolve(t.Schema(), prefix, path, unknown)
	return t, p, err
}

// modules lists the models of all the trees that the server offers.
func (s *gnmiServer) modules() []yangtree.Module {
	modules := s.Store.Schema().Modules()
	if s.OpenConfig != nil {
		modules = append(modules, s.OpenConfig.Schema().Modules()...)
	}
	if s.Targets != nil {
		modules = withRouterModules(modules)
	}
	return modules
}
