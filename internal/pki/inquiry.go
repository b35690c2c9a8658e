package pki

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	// inquiryBatch certificates fit one handshake message.
	inquiryBatch = 64
	// handshakeTimeout is for one connection of an inquiry.
	handshakeTimeout = 3 * time.Second
)

// Unrevoked returns the certificates on record in a state directory's authority that we would admit.
func (id *Identity) Unrevoked(stateDir string) ([]*x509.Certificate, error) {
	dir := filepath.Join(AuthorityDir(stateDir), issuedDir)
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var found []*x509.Certificate
	for _, entry := range entries {
		data, _ := os.ReadFile(filepath.Join(dir, entry.Name())) // The Keeper says what is wrong with a file.
		if certs, err := parseCertificates(data); err == nil && id.CheckTrusted(certs[0]) == nil {
			found = append(found, certs[0])
		}
	}
	return found, nil
}

// Inquire finds which of the certificates a node's agent holds to be revoked, without its
// lists. A server refuses a client that sends a revoked certificate along with its own, so
// each handshake answers for a batch, and a refused batch is halved.
func (id *Identity) Inquire(ctx context.Context, node, addr string, certs []*x509.Certificate) ([]*x509.Certificate, error) {
	var revoked []*x509.Certificate
	batches := slices.Collect(slices.Chunk(certs, inquiryBatch))
	for len(batches) > 0 {
		batch := batches[0]
		batches = batches[1:]
		if id.handshakeWith(ctx, node, addr, batch) == nil {
			continue
		}
		// The batch is the cause only if the agent admits us alone, and again refuses us with it.
		if err := id.handshakeWith(ctx, node, addr, nil); err != nil {
			return nil, err
		}
		if len(batch) > 1 {
			batches = append(batches, batch[:len(batch)/2], batch[len(batch)/2:])
			continue
		}
		switch err := id.handshakeWith(ctx, node, addr, batch); {
		case isAlert(err):
			revoked = append(revoked, batch[0])
		case err != nil:
			return nil, err
		}
	}
	return revoked, nil
}

// isAlert tells the peer's refusal from trouble on the way to it.
func isAlert(err error) bool {
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "remote error"
}

func (id *Identity) handshakeWith(ctx context.Context, node, addr string, others []*x509.Certificate) error {
	own := id.credentials.Load().pair
	own.Certificate = slices.Clone(own.Certificate)
	for _, cert := range others {
		own.Certificate = append(own.Certificate, cert.Raw)
	}
	config := id.ClientTLS(Is(Agent, node))
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil }
	config.NextProtos = []string{"h2"}

	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	conn, err := (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	// With TLS 1.3 the verdict comes after our handshake has ended. An admitted client gets HTTP/2's settings.
	_, err = conn.Read(make([]byte, 1))
	return err
}

// RevokeAgain revokes a certificate whose revocation was lost, and its holder's user as
// it is now. What the holder was given after that certificate stays valid.
func RevokeAgain(stateDir string, cert *x509.Certificate) error {
	c, err := issuedOf(cert)
	if err != nil {
		return err
	}
	return changeAccess(stateDir, func(a *Access) error {
		a.Revoked.Add(Revocation{c.Role, c.Name, c.Enrolled})
		if u, isUser := a.Users[c.Name]; isUser && u.Role == c.Role {
			a.Revoked.Add(Revocation{anyLogin, c.Name, u.Added})
		}
		return nil
	})
}
