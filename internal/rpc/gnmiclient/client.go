// Package gnmiclient reads, changes and follows the YANG tree of a controller or
// an agent, over gNMI.
package gnmiclient

import (
	"context"
	"crypto/tls"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const connectTimeout = 5 * time.Second

// Client is a connection to one server at a time. It is safe for concurrent use. Its
// errors are written for people, and status.Code works on them.
type Client struct {
	addr   string
	secure bool
	conn   *grpc.ClientConn
	gnmi   gnmi.GNMIClient
	schema atomic.Pointer[yangtree.Schema]

	open  context.Context
	close context.CancelFunc
}

// Dial returns a client for HOST:PORT or unix:PATH, or for the first to answer of
// several HOST:PORT with commas between. It connects on first use, and again within
// about a second of a server's return; calls fail at once in between. Without a TLS
// config each address must be on loopback. Without a schema the server is asked for it.
func Dial(addr string, config *tls.Config, s *yangtree.Schema) (*Client, error) {
	return DialAs(nil, addr, config, s)
}

// DialAs is Dial with the identity that the TLS config comes from, if any. A connection
// then ends once its server is no longer trusted, or our certificate expires unrenewed.
func DialAs(id *pki.Identity, addr string, config *tls.Config, s *yangtree.Schema, options ...grpc.DialOption) (*Client, error) {
	target, resolvers, err := targetOf(addr, config != nil)
	if err != nil {
		return nil, err
	}
	creds := insecure.NewCredentials()
	if config != nil {
		creds = credentials.NewTLS(config)
		if id != nil {
			creds = whileTrusted{creds, id}
		}
	}
	conn, err := grpc.NewClient(target, append(options,
		grpc.WithResolvers(resolvers...),
		grpc.WithTransportCredentials(creds),
		// A web proxy in the environment is not the way to a router.
		grpc.WithNoProxy(),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: connectTimeout,
		}),
		// Pings are what tells a quiet subscription from a cut one.
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 10 * time.Second}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))...)
	if err != nil {
		return nil, fmt.Errorf("server address %q: %w", addr, err)
	}
	c := &Client{addr: addr, secure: config != nil, conn: conn, gnmi: gnmi.NewGNMIClient(conn)}
	c.open, c.close = context.WithCancel(context.Background())
	c.schema.Store(s)
	return c, nil
}

// Close ends the connection and any call in progress.
func (c *Client) Close() {
	c.close()
	c.conn.Close()
}

// Closed returns a channel that Close closes.
func (c *Client) Closed() <-chan struct{} { return c.open.Done() }

// Raw returns the connection's plain gNMI client, for passing messages on unread.
func (c *Client) Raw() gnmi.GNMIClient { return c.gnmi }

// Schema returns the schema given to Dial, or else the one that the server's
// capabilities show: schema.Network or schema.Router.
func (c *Client) Schema(ctx context.Context) (*yangtree.Schema, error) {
	if s := c.schema.Load(); s != nil {
		return s, nil
	}
	resp, err := c.gnmi.Capabilities(ctx, new(gnmi.CapabilityRequest))
	if err != nil {
		return nil, c.explain(err)
	}
	for _, model := range resp.GetSupportedModels() {
		if known := schemas[model.GetName()]; known != nil {
			c.schema.Store(known())
			return known(), nil
		}
	}
	return nil, fmt.Errorf("%s speaks gNMI, but is neither a pathpulse controller nor an agent", c.addr)
}

// schemas are known by the first of these modules that a server lists. A controller
// lists its routers' modules too, after its own.
var schemas = map[string]func() *yangtree.Schema{
	"pathpulse-network": schema.Network,
	"pathpulse-bfd":     schema.Router,
}
