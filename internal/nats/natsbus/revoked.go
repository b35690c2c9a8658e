package natsbus

import (
	"net"

	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// stayAwayWhileRevoked dials no server until the identity is enrolled again. An outside server
// would admit it, and the controllers would drop it, many times a second. It must be the last option.
func stayAwayWhileRevoked(id *pki.Identity) nats.Option {
	return func(o *nats.Options) error {
		if id == nil {
			return nil
		}
		if o.CustomDialer == nil {
			o.CustomDialer = &net.Dialer{Timeout: o.Timeout}
		}
		o.CustomDialer = unrevokedDialer{o.CustomDialer, id}
		return nil
	}
}

type unrevokedDialer struct {
	next nats.CustomDialer
	id   *pki.Identity
}

func (d unrevokedDialer) Dial(network, addr string) (net.Conn, error) {
	if err := d.id.CheckOwnRevoked(); err != nil {
		return nil, err
	}
	return d.next.Dial(network, addr)
}
