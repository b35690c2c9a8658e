package northbound

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// relayGet asks the target's routers for each path, and returns their
// notifications by path and then by name.
func (s *gnmiServer) relayGet(ctx context.Context, req *gnmi.GetRequest, paths []*gnmi.Path) (*gnmi.GetResponse, error) {
	routers, _, err := targets(s.Targets).choose(req.GetPrefix().GetTarget())
	if err != nil {
		return nil, err
	}
	resolved := make([]yangtree.Path, len(paths))
	for i, path := range paths {
		if resolved[i], err = resolveOnRouter(req.GetPrefix(), path); err != nil {
			return nil, err
		}
	}
	names := slices.Sorted(maps.Keys(routers))
	found, errs := make([][][]*gnmi.Notification, len(names)), make([]error, len(names))
	var asking sync.WaitGroup
	var size atomic.Int64
	for i, name := range names {
		asking.Go(func() { found[i], errs[i] = getFrom(ctx, name, routers[name], req, paths, &size) })
	}
	if asking.Wait(); slices.Contains(errs, errGetSize) {
		return nil, errGetSize
	}

	resp := new(gnmi.GetResponse)
	for p, path := range resolved {
		before := len(resp.Notification)
		missing := status.Errorf(codes.NotFound, "there is no data at %s", path)
		for i := range names {
			if errs[i] != nil {
				missing = errs[i] // It may be the one that has the data.
			} else {
				resp.Notification = append(resp.Notification, found[i][p]...)
			}
		}
		if len(resp.Notification) == before {
			return nil, missing
		}
	}
	return resp, nil
}

// getFrom asks for the paths one by one, since a Get fails whole if one has no data.
// It adds to the size of all routers' answers.
func getFrom(ctx context.Context, name string, router gnmi.GNMIClient, req *gnmi.GetRequest, paths []*gnmi.Path, size *atomic.Int64) ([][]*gnmi.Notification, error) {
	ctx, cancel := whileAnswering(ctx, router)
	defer cancel()
	found := make([][]*gnmi.Notification, len(paths))
	for i := range paths {
		if i > 0 && size.Load() > maxGetSize {
			return nil, errGetSize
		}
		resp, err := router.Get(ctx, &gnmi.GetRequest{
			Prefix: req.GetPrefix(), Path: paths[i : i+1], Type: req.GetType(), Encoding: req.GetEncoding(), UseModels: req.GetUseModels(),
		})
		if err != nil && status.Code(err) != codes.NotFound {
			return nil, routerError(name, err)
		}
		size.Add(int64(proto.Size(resp)))
		found[i] = resp.GetNotification()
		for _, n := range found[i] {
			setTarget(n, name)
		}
	}
	return found, nil
}
