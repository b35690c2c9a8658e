package gnmiclient

import (
	"context"
	"crypto/x509"
	"fmt"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/certservice"
)

// RevocationLists returns the lists in force at the server, as PEM, and the chain of
// the server that answered. One of the first release fails with Unimplemented.
func (c *Client) RevocationLists(ctx context.Context) (lists []byte, server []*x509.Certificate, err error) {
	var from peer.Peer
	if lists, err = certservice.Lists.Call(ctx, c.conn, nil, grpc.Peer(&from)); err != nil {
		return nil, nil, c.explain(err)
	}
	info, _ := from.AuthInfo.(credentials.TLSInfo)
	return lists, info.State.PeerCertificates, nil
}

// RenewCertificate returns the successor of the certificate that this client showed.
func (c *Client) RenewCertificate(ctx context.Context) (*x509.Certificate, error) {
	data, err := certservice.Renew.Call(ctx, c.conn, nil)
	if err != nil {
		return nil, c.explain(err)
	}
	certs, err := pki.DecodeCertificates(data)
	if err != nil {
		return nil, fmt.Errorf("the answer of %s: %w", c.addr, err)
	}
	return certs[0], nil
}

// InstallCertificate gives the server the successor of its certificate.
func (c *Client) InstallCertificate(ctx context.Context, cert *x509.Certificate) error {
	if _, err := certservice.Install.Call(ctx, c.conn, pki.EncodeCertificates(cert)); err != nil {
		return c.explain(err)
	}
	return nil
}
