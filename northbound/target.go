package northbound

import (
	"context"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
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
