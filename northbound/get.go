package northbound

import (
	"cmp"
	"context"
	"iter"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// fewPaths is the most that a Get may have if its reply is to be oversize. So any data can
	// be read, but a small request cannot cost hundreds of copies of the tree.
	fewPaths = 4
	// notificationField is that of a GetResponse.
	notificationField = 1
)

// All our state is that of running software, so STATE and OPERATIONAL are the same.
var contents = map[gnmi.GetRequest_DataType]yangtree.Content{
	gnmi.GetRequest_ALL:         yangtree.All,
	gnmi.GetRequest_CONFIG:      yangtree.ConfigOnly,
	gnmi.GetRequest_STATE:       yangtree.StateOnly,
	gnmi.GetRequest_OPERATIONAL: yangtree.StateOnly,
}

// Get implements gNMI §3.3.
func (s *gnmiServer) Get(ctx context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	if _, err := s.reader(ctx); err != nil {
		return nil, err
	}
	if err := cmp.Or(refuseExtensions(req.GetExtension()), s.checkRead(req, len(req.GetPath()))); err != nil {
		return nil, err
	}
	if _, known := contents[req.GetType()]; !known {
		return nil, status.Errorf(codes.InvalidArgument, "data type %v is not known", req.GetType())
	}
	paths := req.GetPath()
	if len(paths) == 0 {
		paths = []*gnmi.Path{{}} // The prefix alone.
	}
	c := callOf(ctx)
	take := c.memory.Take
	if len(paths) <= fewPaths {
		take = c.memory.Stretch
	}
	if s.relays(req.GetPrefix()) {
		return new(gnmi.GetResponse), s.relayGet(ctx, req, paths, take)
	}
	for _, path := range paths {
		n, err := s.get(ctx, req, path, take)
		if err != nil {
			return nil, err
		}
		c.reply.embed(notificationField, n)
	}
	return new(gnmi.GetResponse), nil
}

// get returns the notification for one path, and has take charge for it as it grows.
func (s *gnmiServer) get(ctx context.Context, req *gnmi.GetRequest, requested *gnmi.Path, take func(int) error) (*encoded, error) {
	t, path, err := s.locate(req.GetPrefix(), requested, codes.Unimplemented)
	if err != nil {
		return nil, err
	}
	built, err := s.Budget.Build(ctx, callOf(ctx).user)
	if err != nil {
		return nil, statusOf(err, codes.Internal)
	}
	defer built()
	content := contents[req.GetType()]
	root, err := usingModels(t, req.GetUseModels()).Read(ctx, path, content)
	if err != nil {
		return nil, statusOf(err, codes.Internal)
	}
	head := &gnmi.Notification{Timestamp: time.Now().UnixNano()}
	if target, origin := req.GetPrefix().GetTarget(), originOf(req.GetPrefix(), requested); target+origin != "" {
		head.Prefix = &gnmi.Path{Target: target, Origin: origin}
	}
	n := new(encoded)
	if err := n.addCharged(head, take); err != nil {
		return nil, err
	}
	found := false
	for at, node := range pattern(path).find(root) {
		for at, value := range values(at, node.Filter(content), req.GetEncoding()) {
			found = true
			update := &gnmi.Update{Path: gnmiwire.EncodePath(at), Val: gnmiwire.EncodeValue(value, req.GetEncoding())}
			if err := n.addCharged(&gnmi.Notification{Update: []*gnmi.Update{update}}, take); err != nil {
				return nil, err
			}
		}
	}
	// The root always exists, even with nothing in it.
	if !found && len(path) > 0 {
		return nil, status.Errorf(codes.NotFound, "there is no data at %s", path)
	}
	return n, nil
}

// values yields a node as one JSON value, or in PROTO leaf by leaf.
func values(at yangtree.Path, n *yangtree.Node, encoding gnmi.Encoding) iter.Seq2[yangtree.Path, *yangtree.Node] {
	if encoding == gnmi.Encoding_PROTO {
		return n.Leaves(at)
	}
	return func(yield func(yangtree.Path, *yangtree.Node) bool) {
		if n != nil {
			yield(at, n)
		}
	}
}
