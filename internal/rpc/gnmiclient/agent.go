package gnmiclient

import (
	"crypto/tls"
	"crypto/x509"

	"google.golang.org/grpc"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// Agent says how to reach one node's agent.
type Agent struct {
	Node string
	// Addr is HOST:PORT.
	Addr string
	// Identity is our own. Without one there is no TLS, and Addr must be on loopback.
	Identity *pki.Identity
	// Handshake, if set, is told of each chain that the server shows. Refusal is why the
	// chain is not accepted, or nil if it is.
	Handshake func(chain []*x509.Certificate, refusal error)
}

// DialAgent returns a client that accepts only the certificate of that node's agent. Its
// connection ends when that certificate is no longer trusted.
func DialAgent(a Agent, options ...grpc.DialOption) (*Client, error) {
	if a.Identity == nil {
		if err := pki.RequireLoopback(a.Addr); err != nil {
			return nil, err
		}
		return DialAs(nil, a.Addr, nil, schema.Router(), options...)
	}
	config := a.Identity.ClientTLS(pki.Is(pki.Agent, a.Node))
	if a.Handshake != nil {
		verify := config.VerifyConnection
		config.VerifyConnection = func(state tls.ConnectionState) error {
			err := verify(state)
			a.Handshake(state.PeerCertificates, err)
			return err
		}
	}
	return DialAs(a.Identity, a.Addr, config, schema.Router(), options...)
}
