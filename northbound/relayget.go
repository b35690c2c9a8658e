package northbound

import (
	"context"
	"maps"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// relayGet asks the target's routers for each path, and adds their notifications to
// the call's reply, by path and then by name.
func (s *gnmiServer) relayGet(ctx context.Context, req *gnmi.GetRequest, paths []*gnmi.Path, take func(int) error) error {
	routers, _, err := targets(s.Targets).choose(req.GetPrefix().GetTarget())
	if err != nil {
		return err
	}
	resolved := make([]yangtree.Path, len(paths))
	for i, path := range paths {
		if resolved[i], err = resolveOnRouter(req.GetPrefix(), path); err != nil {
			return err
		}
	}
	c := callOf(ctx)
	done, err := s.relayedGets.Wait(ctx, c.user)
	if err != nil {
		return statusOf(err, codes.Internal)
	}
	defer done()
	names := slices.Sorted(maps.Keys(routers))
	found, errs := make([][][]*encoded, len(names)), make([]error, len(names))
	asking, askingCtx := errgroup.WithContext(onBehalfOf(ctx, c.user))
	for i, name := range names {
		asking.Go(func() error {
			found[i], errs[i] = getFrom(askingCtx, name, routers[name], req, paths, take)
			if status.Code(errs[i]) == codes.ResourceExhausted {
				return errs[i] // The router is there, and must not be left out as if it were not.
			}
			return nil
		})
	}
	if err := asking.Wait(); err != nil {
		return err
	}

	for p, path := range resolved {
		before := c.reply.size
		missing := status.Errorf(codes.NotFound, "there is no data at %s", path)
		for i := range names {
			if errs[i] != nil {
				missing = errs[i] // It may be the one that has the data.
				continue
			}
			for _, n := range found[i][p] {
				c.reply.embed(notificationField, n)
			}
		}
		if c.reply.size == before {
			return missing
		}
	}
	return nil
}

// getFrom asks for the paths one by one, since a Get fails whole if one has no data.
func getFrom(ctx context.Context, name string, router gnmi.GNMIClient, req *gnmi.GetRequest, paths []*gnmi.Path, take func(int) error) ([][]*encoded, error) {
	ctx, cancel := whileAnswering(ctx, router)
	defer cancel()
	found := make([][]*encoded, len(paths))
	for i := range paths {
		resp, err := router.Get(ctx, &gnmi.GetRequest{
			Prefix: req.GetPrefix(), Path: paths[i : i+1], Type: req.GetType(), Encoding: req.GetEncoding(), UseModels: req.GetUseModels(),
		})
		if err != nil && status.Code(err) != codes.NotFound {
			return nil, routerError(name, err)
		}
		for _, n := range resp.GetNotification() {
			setTarget(n, name)
			kept := new(encoded)
			if err := kept.addCharged(n, take); err != nil {
				return nil, err
			}
			found[i] = append(found[i], kept)
		}
	}
	return found, nil
}
