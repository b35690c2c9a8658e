package northbound

import (
	"cmp"
	"context"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/pathpulse/pathpulse/internal/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// maxGetSize keeps a small request with many paths from costing as many copies of
// the tree. The path that passes it is still answered, so any one path can be read.
const maxGetSize = 64 << 20

var errGetSize = status.Errorf(codes.ResourceExhausted, "the response is over %d MiB with paths still to read: ask for fewer, or use a ONCE subscription", maxGetSize>>20)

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
	if s.relays(req.GetPrefix()) {
		return s.relayGet(ctx, req, paths)
	}
	resp := new(gnmi.GetResponse)
	size := 0
	for _, path := range paths {
		if size > maxGetSize {
			return nil, errGetSize
		}
		n, err := s.get(ctx, req, path)
		if err != nil {
			return nil, err
		}
		resp.Notification = append(resp.Notification, n)
		size += proto.Size(n)
	}
	return resp, nil
}

func (s *gnmiServer) get(ctx context.Context, req *gnmi.GetRequest, requested *gnmi.Path) (*gnmi.Notification, error) {
	t, path, err := s.locate(req.GetPrefix(), requested, codes.Unimplemented)
	if err != nil {
		return nil, err
	}
	content := contents[req.GetType()]
	root, err := usingModels(t, req.GetUseModels()).Read(ctx, path, content)
	if err != nil {
		return nil, statusOf(err, codes.Internal)
	}
	n := &gnmi.Notification{Timestamp: time.Now().UnixNano()}
	if target, origin := req.GetPrefix().GetTarget(), originOf(req.GetPrefix(), requested); target+origin != "" {
		n.Prefix = &gnmi.Path{Target: target, Origin: origin}
	}
	for at, node := range pattern(path).find(root) {
		n.Update = appendUpdates(n.Update, at, node.Filter(content), req.GetEncoding())
	}
	// The root always exists, even with nothing in it.
	if len(n.Update) == 0 && len(path) > 0 {
		return nil, status.Errorf(codes.NotFound, "there is no data at %s", path)
	}
	return n, nil
}

// appendUpdates adds a node as one JSON value, or in PROTO leaf by leaf.
func appendUpdates(updates []*gnmi.Update, at yangtree.Path, n *yangtree.Node, encoding gnmi.Encoding) []*gnmi.Update {
	add := func(at yangtree.Path, n *yangtree.Node) {
		updates = append(updates, &gnmi.Update{Path: gnmiwire.EncodePath(at), Val: gnmiwire.EncodeValue(n, encoding)})
	}
	if encoding == gnmi.Encoding_PROTO {
		for at, leaf := range n.Leaves(at) {
			add(at, leaf)
		}
	} else if n != nil {
		add(at, n)
	}
	return updates
}
