package clientctx

import (
	"fmt"

	"github.com/pathpulse/pathpulse/internal/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// Dial returns a client for the context's server, which may be a controller or
// an agent.
func (c Context) Dial() (*gnmiclient.Client, error) {
	if c.Insecure {
		return gnmiclient.Dial(c.Server, nil, nil)
	}
	if c.TLSDir == "" {
		return nil, fmt.Errorf("no certificates for %s: give --tls-dir DIR, such as the admin folder in its state directory, or --insecure if it runs so", c.Server)
	}
	id, err := pki.Load(c.TLSDir)
	if err != nil {
		return nil, err
	}
	return gnmiclient.Dial(c.Server, id.ClientTLS(pki.IsServer), nil)
}
