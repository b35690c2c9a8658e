package rig

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

// Client talks to a gNMI server. It is not the product's own client, so it
// returns the very octets that the server sent.
type Client struct{ api gnmi.GNMIClient }

// Dial returns a client of the server at addr within the node. It connects when
// it is used, and again after a restart. Without a TLS config it is insecure.
func (n *Node) Dial(addr string, secure *tls.Config) *Client {
	n.t.Helper()
	transport := insecure.NewCredentials()
	if secure != nil {
		transport = credentials.NewTLS(secure)
	}
	conn, err := grpc.NewClient("passthrough:///"+addr,
		grpc.WithTransportCredentials(transport),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: PollEvery, Multiplier: 1, MaxDelay: time.Second},
			MinConnectTimeout: Patience,
		}),
		grpc.WithContextDialer(func(ctx context.Context, addr string) (c net.Conn, err error) {
			err = n.Do(func() error {
				c, err = new(net.Dialer).DialContext(ctx, "tcp", addr)
				return err
			})
			return c, err
		}))
	Check(n.t, err)
	n.t.Cleanup(func() { conn.Close() })
	return &Client{gnmi.NewGNMIClient(conn)}
}

// Get returns the node at a path without wildcards, as RFC 7951 JSON.
func (c *Client) Get(path string, content gnmi.GetRequest_DataType) ([]byte, error) {
	value, err := c.get(path, content, gnmi.Encoding_JSON_IETF)
	return value.GetJsonIetfVal(), err
}

// Read decodes the state at a path without wildcards, as plain JSON. If nothing
// is there, it leaves into as it is.
func (c *Client) Read(path string, into any) error {
	value, err := c.get(path, gnmi.GetRequest_STATE, gnmi.Encoding_JSON)
	if status.Code(err) == codes.NotFound {
		return nil
	}
	if err != nil {
		return err
	}
	return json.Unmarshal(value.GetJsonVal(), into)
}

// ReadList decodes the state of each entry of the list at a path.
func ReadList[T any](c *Client, path string) ([]T, error) {
	return readList[T](c, path, gnmi.GetRequest_STATE)
}

// ReadWholeList is ReadList with each entry's config too.
func ReadWholeList[T any](c *Client, path string) ([]T, error) {
	return readList[T](c, path, gnmi.GetRequest_ALL)
}

func readList[T any](c *Client, path string, content gnmi.GetRequest_DataType) (entries []T, err error) {
	values, err := c.getAll(path, content, gnmi.Encoding_JSON)
	if status.Code(err) == codes.NotFound {
		return nil, nil
	}
	entries = make([]T, len(values))
	for i, value := range values {
		err = errors.Join(err, json.Unmarshal(value.GetJsonVal(), &entries[i]))
	}
	return entries, err
}

func (c *Client) get(path string, content gnmi.GetRequest_DataType, encoding gnmi.Encoding) (*gnmi.TypedValue, error) {
	values, err := c.getAll(path, content, encoding)
	if err != nil {
		return nil, err
	}
	if len(values) != 1 {
		return nil, fmt.Errorf("get %s: the answer is not one value: %v", path, values)
	}
	return values[0], nil
}

func (c *Client) getAll(path string, content gnmi.GetRequest_DataType, encoding gnmi.Encoding) (values []*gnmi.TypedValue, err error) {
	at, err := ygot.StringToStructuredPath(path)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	response, err := c.api.Get(ctx, &gnmi.GetRequest{Path: []*gnmi.Path{at}, Type: content, Encoding: encoding})
	if err != nil {
		return nil, fmt.Errorf("get %s: %w", path, err)
	}
	for _, notification := range response.GetNotification() {
		for _, update := range notification.GetUpdate() {
			values = append(values, update.GetVal())
		}
	}
	return values, nil
}

// Update merges a JSON value into the config at a path.
func (c *Client) Update(path, value string) error {
	at, err := ygot.StringToStructuredPath(path)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	val := &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: []byte(value)}}
	_, err = c.api.Set(ctx, &gnmi.SetRequest{Update: []*gnmi.Update{{Path: at, Val: val}}})
	return err
}

// CountLeaves makes a ONCE subscription, with gRPC's default limit on messages.
func (c *Client) CountLeaves(path string) (leaves int, err error) {
	at, err := ygot.StringToStructuredPath(path)
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	stream, err := c.api.Subscribe(ctx, grpc.MaxCallRecvMsgSize(4<<20))
	if err != nil {
		return 0, err
	}
	list := &gnmi.SubscriptionList{Mode: gnmi.SubscriptionList_ONCE, Subscription: []*gnmi.Subscription{{Path: at}}}
	err = stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}})
	for response := new(gnmi.SubscribeResponse); err == nil && !response.GetSyncResponse(); response, err = stream.Recv() {
		leaves += len(response.GetUpdate().GetUpdate())
	}
	return leaves, err
}
