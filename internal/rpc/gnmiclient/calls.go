package gnmiclient

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/rpc/gnmiwire"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var dataTypes = map[yangtree.Content]gnmi.GetRequest_DataType{
	yangtree.All:        gnmi.GetRequest_ALL,
	yangtree.ConfigOnly: gnmi.GetRequest_CONFIG,
	yangtree.StateOnly:  gnmi.GetRequest_STATE,
}

// Get returns a root with what the server has at a path, which may be nothing.
func (c *Client) Get(ctx context.Context, path yangtree.Path, content yangtree.Content) (*yangtree.Node, error) {
	s, err := c.Schema(ctx)
	if err != nil {
		return nil, err
	}
	resp, err := c.gnmi.Get(ctx, &gnmi.GetRequest{
		Path: []*gnmi.Path{gnmiwire.EncodePath(path)}, Type: dataTypes[content], Encoding: gnmi.Encoding_JSON_IETF,
	})
	if err != nil && status.Code(err) != codes.NotFound {
		return nil, c.explain(err)
	}
	root := s.Empty()
	for _, n := range resp.GetNotification() {
		if root, _, err = c.absorb(s, root, n); err != nil {
			return nil, err
		}
	}
	return root, nil
}

// Set makes the edits as one transaction, in gNMI's order: deletes, replaces,
// updates. A key is always a name and never a wildcard. The error of a refusal
// holds a *yangtree.Error for each fault.
func (c *Client) Set(ctx context.Context, edits []yangtree.Edit, extensions ...*gnmi_ext.Extension) error {
	req := &gnmi.SetRequest{Extension: extensions}
	for _, e := range edits {
		switch {
		case e.Op == yangtree.Delete, e.Op == yangtree.Replace && e.Value == nil:
			req.Delete = append(req.Delete, deletion(e.Path))
		case e.Op == yangtree.Replace:
			req.Replace = append(req.Replace, update(e))
		case e.Value != nil:
			req.Update = append(req.Update, update(e))
		}
	}
	if _, err := c.gnmi.Set(ctx, req); err != nil {
		return c.explain(err)
	}
	return nil
}

func update(e yangtree.Edit) *gnmi.Update {
	return &gnmi.Update{Path: gnmiwire.EncodePath(e.Path), Val: gnmiwire.EncodeValue(e.Value, gnmi.Encoding_JSON_IETF)}
}

func deletion(p yangtree.Path) *gnmi.Path {
	path := gnmiwire.EncodePath(p)
	for _, elem := range path.GetElem() {
		escaped := make(map[string]string, len(elem.GetKey()))
		for key, value := range elem.GetKey() {
			escaped[key] = gnmiwire.EscapeKey(value)
		}
		elem.Key = escaped
	}
	return path
}

// Subscribe follows the paths on change until ctx ends, the stream breaks or each
// fails, so it always returns an error. It calls each for every message, with
// the message's edits and the root that they lead to. Synced is true from the
// call, without edits, that ends the initial state.
func (c *Client) Subscribe(ctx context.Context, paths []yangtree.Path, each func(root *yangtree.Node, edits []yangtree.Edit, synced bool) error) error {
	s, err := c.Schema(ctx)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.subscribe(ctx, paths)
	if err != nil {
		return c.explain(err)
	}
	root, synced := s.Empty(), false
	for {
		resp, err := stream.Recv()
		if err != nil {
			return c.explain(err)
		}
		var edits []yangtree.Edit
		if root, edits, err = c.absorb(s, root, resp.GetUpdate()); err != nil {
			return err
		}
		synced = synced || resp.GetSyncResponse()
		if err := each(root, edits, synced); err != nil {
			return err
		}
	}
}

func (c *Client) subscribe(ctx context.Context, paths []yangtree.Path) (gnmi.GNMI_SubscribeClient, error) {
	list := &gnmi.SubscriptionList{Mode: gnmi.SubscriptionList_STREAM, Encoding: gnmi.Encoding_PROTO}
	for _, path := range paths {
		list.Subscription = append(list.Subscription,
			&gnmi.Subscription{Path: gnmiwire.EncodePath(path), Mode: gnmi.SubscriptionMode_ON_CHANGE})
	}
	stream, err := c.gnmi.Subscribe(ctx)
	if err != nil {
		return nil, err
	}
	// EOF means that the stream has failed, and that Recv will say why.
	err = stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}})
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return stream, nil
}

// absorb applies a notification to a root.
func (c *Client) absorb(s *yangtree.Schema, root *yangtree.Node, n *gnmi.Notification) (*yangtree.Node, []yangtree.Edit, error) {
	edits, err := editsOf(s, n)
	if err == nil {
		root, err = yangtree.Apply(root, edits)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s sent data that this version of pathpulse cannot read: %w", c.addr, err)
	}
	return root, edits, nil
}

func editsOf(s *yangtree.Schema, n *gnmi.Notification) ([]yangtree.Edit, error) {
	var edits []yangtree.Edit
	for _, path := range n.GetDelete() {
		edits = append(edits, yangtree.Edit{Op: yangtree.Delete, Path: gnmiwire.DecodePath(n.GetPrefix(), path)})
	}
	for _, u := range n.GetUpdate() {
		at := gnmiwire.DecodePath(n.GetPrefix(), u.GetPath())
		value, err := gnmiwire.DecodeValue(s, at, u.GetVal())
		if err != nil {
			return nil, err
		}
		edits = append(edits, yangtree.Edit{Op: yangtree.Replace, Path: at, Value: value})
	}
	return edits, nil
}

// Probe runs a ping or a trace.
func (c *Client) Probe(ctx context.Context, r *probe.Request, emit func(probe.Event) error) error {
	if err := probe.Run.Call(ctx, c.conn, *r, emit); err != nil {
		return c.explain(err)
	}
	return nil
}
