package northbound

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/pathpulse/pathpulse/internal/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

const (
	allTargets = "*"
	// A router that is being read is asked every checkInterval whether it is still
	// there, and has checkTimeout to answer. gRPC's own pings would take 20 s.
	checkInterval = time.Second
	checkTimeout  = 4 * time.Second
)

// targets is the type of Config.Targets.
type targets func() (routers map[string]gnmi.GNMIClient, changed <-chan struct{})

// relays reports whether a request is meant for routers and not for this server.
func (s *gnmiServer) relays(prefix *gnmi.Path) bool {
	return s.Targets != nil && prefix.GetTarget() != ""
}

// choose returns only the routers that one target selects.
func (t targets) choose(target string) (map[string]gnmi.GNMIClient, <-chan struct{}, error) {
	routers, changed := t()
	if target == allTargets {
		return routers, changed, nil
	}
	name := gnmiwire.UnescapeKey(target)
	if routers[name] == nil {
		return nil, nil, status.Errorf(codes.NotFound, "target %.80q is not a node with an agent: name one, or *, or none for the network model", target)
	}
	return map[string]gnmi.GNMIClient{name: routers[name]}, changed, nil
}

// resolveOnRouter checks a path as a router would, so that a bad one is refused
// whichever routers are there.
func resolveOnRouter(prefix, path *gnmi.Path) (yangtree.Path, error) {
	if isOpenConfig(prefix, path) {
		return resolve(schema.OpenConfig(), prefix, path, codes.Unimplemented)
	}
	return resolve(schema.Router(), prefix, path, codes.Unimplemented)
}

func withRouterModules(modules []yangtree.Module) []yangtree.Module {
	for _, m := range slices.Concat(schema.Router().Modules(), schema.OpenConfig().Modules()) {
		if !slices.ContainsFunc(modules, func(have yangtree.Module) bool { return have.Name == m.Name }) {
			modules = append(modules, m)
		}
	}
	return modules
}

// whileAnswering returns a context that ends when the router falls silent.
func whileAnswering(ctx context.Context, router gnmi.GNMIClient) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		for pause(ctx, checkInterval) {
			check, done := context.WithTimeout(ctx, checkTimeout)
			_, err := router.Capabilities(check, new(gnmi.CapabilityRequest))
			if done(); status.Code(err) == codes.DeadlineExceeded {
				return
			}
		}
	}()
	return ctx, cancel
}

// pause waits, and reports whether ctx has lasted.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// routerError words a router's failure for our own client, who is not to blame if
// the router turns the controller away.
func routerError(name string, err error) error {
	switch st := status.Convert(err); st.Code() {
	case codes.NotFound, codes.InvalidArgument, codes.Unimplemented, codes.ResourceExhausted:
		return status.Errorf(st.Code(), "router %q: %s", name, st.Message())
	case codes.Canceled:
		return status.Errorf(codes.Unavailable, "router %q does not answer", name)
	default:
		return status.Errorf(codes.Unavailable, "router %q cannot be read: %s", name, st.Message())
	}
}

func setTarget(n *gnmi.Notification, name string) {
	if n.Prefix == nil {
		n.Prefix = new(gnmi.Path)
	}
	n.Prefix.Target = name
}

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
