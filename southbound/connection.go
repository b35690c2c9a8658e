package southbound

import (
	"context"
	"crypto/x509"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// connection is a gNMI client that does not outlive the revocation of either
// end's certificate.
type connection struct {
	node, addr string
	identity   *pki.Identity
	client     *gnmiclient.Client
	// shown is the agent's chain in the client's latest handshake.
	shown *atomic.Pointer[[]*x509.Certificate]
}

// open replaces the client, if there is one.
func (c *connection) open() error {
	shown := new(atomic.Pointer[[]*x509.Certificate])
	client, err := gnmiclient.DialAgent(gnmiclient.Agent{
		Node: c.node, Addr: c.addr, Identity: c.identity,
		Handshake: func(chain []*x509.Certificate, refusal error) {
			if refusal == nil {
				shown.Store(&chain)
			}
		},
	})
	if err != nil {
		return err
	}
	if c.client != nil {
		c.client.Close()
	}
	c.client, c.shown = client, shown
	return nil
}

// call makes a call, on a new connection if the old one rests on a revoked or expired
// certificate. The handshake then either finds a renewed one or says what is wrong.
func (c *connection) call(do func(*gnmiclient.Client) error) error {
	if chain := c.shown.Load(); chain == nil || c.identity.CheckTrusted(*chain...) == nil {
		if err := do(c.client); status.Code(err) != codes.Unauthenticated {
			return err
		}
	}
	if err := c.open(); err != nil {
		return err
	}
	return do(c.client)
}

func (c *connection) get(ctx context.Context, path yangtree.Path, content yangtree.Content) (root *yangtree.Node, err error) {
	err = c.call(func(client *gnmiclient.Client) error {
		root, err = client.Get(ctx, path, content)
		return err
	})
	return root, err
}
