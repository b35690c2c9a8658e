package southbound

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/model/schema"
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
	var config *tls.Config
	shown := new(atomic.Pointer[[]*x509.Certificate])
	if c.identity != nil {
		config = c.identity.ClientTLS(pki.Is(pki.Agent, c.node))
		verify := config.VerifyConnection
		config.VerifyConnection = func(state tls.ConnectionState) error {
			err := verify(state)
			if err == nil {
				shown.Store(&state.PeerCertificates)
			}
			return err
		}
	}
	client, err := gnmiclient.DialAs(c.identity, c.addr, config, schema.Router())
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
