package pki

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
)

// ServerTLS returns the config of a server that demands a client certificate of
// our authority, and not a revoked one. Each handshake uses the certificates
// that the identity has by then.
func (id *Identity) ServerTLS() *tls.Config {
	config := id.serverTLS()
	config.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) { return id.serverTLS(), nil }
	return config
}

func (id *Identity) serverTLS() *tls.Config {
	c := id.credentials.Load()
	return &tls.Config{
		MinVersion:   tls.VersionTLS12,
		Certificates: []tls.Certificate{c.pair},
		ClientAuth:   tls.RequireAndVerifyClientCert,
		ClientCAs:    c.roots,
		// A resumed session would never see a renewed certificate.
		SessionTicketsDisabled: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			err := id.CheckRevoked(state.PeerCertificates...)
			// TLS tells the client no more than "bad certificate".
			if log := id.log.Load(); err != nil && log != nil {
				id.refusals.Do(func() { log.Warn("refused a client", "error", err) })
			}
			return err
		},
	}
}

// ClientTLS returns the config of a client that verifies the server's chain and
// then asks accept about its holder. That takes the place of the host name
// check: a router keeps its name while its addresses change. Each handshake uses
// the certificates that the identity has by then.
func (id *Identity) ClientTLS(accept func(Peer) error) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &id.credentials.Load().pair, nil
		},
		InsecureSkipVerify: true, // VerifyConnection does the verifying.
		VerifyConnection: func(state tls.ConnectionState) error {
			peer, err := id.verifyServer(state.PeerCertificates)
			if err != nil {
				return err
			}
			return accept(peer)
		},
	}
}

func (id *Identity) verifyServer(chain []*x509.Certificate) (Peer, error) {
	if len(chain) == 0 {
		return Peer{}, errors.New("the server showed no certificate")
	}
	if found, err := id.Inspect(chain...); err == nil {
		if err := checkExpiry(found.Path); err != nil {
			return Peer{}, err
		}
	}
	err := id.credentials.Load().verify(chain, x509.ExtKeyUsageServerAuth)
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return Peer{}, errors.New("the server's certificate comes from another authority than ours: use certificates enrolled by the server's own")
	}
	if err != nil {
		return Peer{}, fmt.Errorf("the server's certificate: %w", err)
	}
	if err := id.CheckRevoked(chain...); err != nil {
		return Peer{}, err
	}
	return holder(chain[0])
}
