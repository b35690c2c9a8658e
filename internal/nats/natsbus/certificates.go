package natsbus

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// serverChain has the certificates of the server that a connection last accepted.
// nats.Conn.TLSConnectionState has them too, but races with a reconnection.
type serverChain struct {
	certificates atomic.Pointer[[]*x509.Certificate]
}

// record is a nats.Option, which must follow the one that sets the TLS config.
func (s *serverChain) record(o *nats.Options) error {
	if o.TLSConfig == nil {
		return nil
	}
	verify := o.TLSConfig.VerifyConnection
	o.TLSConfig.VerifyConnection = func(state tls.ConnectionState) error {
		if err := verify(state); err != nil {
			return err
		}
		s.certificates.Store(&state.PeerCertificates)
		return nil
	}
	return nil
}

// followCertificates connects afresh whenever the connection rests on a certificate that
// it should not, until ctx ends. With a renewed one at hand that takes a handshake's time,
// where waiting to be dropped would take a large part of what makes an agent silent.
func followCertificates(ctx context.Context, conn *nats.Conn, server *serverChain, id *pki.Identity, log *slog.Logger) {
	shown := id.Own().Leaf()
	for tick := time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		own := id.Own().Leaf()
		if chain := server.certificates.Load(); chain != nil && conn.IsConnected() {
			reason := errors.Join(id.CheckTrusted(*chain...), id.CheckExpiry(), id.CheckOwnRevoked())
			if reason == nil && !own.Equal(shown) {
				reason = errors.New("our certificate has been renewed")
			}
			if reason != nil {
				log.Info("connecting to NATS afresh", "because", reason)
				_ = conn.ForceReconnect() // It fails only if the connection is closed for good.
			}
		}
		shown = own
	}
}

// Greet connects to one server and leaves again, so that the TLS config sees its certificate.
func Greet(ctx context.Context, url string, config *tls.Config) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	conn, err := nats.Connect(url, nats.Name("pathpulse certificate check"), nats.Secure(config), nats.NoReconnect(),
		nats.Timeout(connectTimeout), nats.SetCustomDialer(boundDialer{ctx}), nats.SkipHostLookup())
	if err == nil {
		conn.Close()
	}
}

// boundDialer makes connections that end with a context.
type boundDialer struct{ ctx context.Context }

func (d boundDialer) Dial(network, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(d.ctx, network, addr)
	if err == nil {
		context.AfterFunc(d.ctx, func() { conn.Close() })
	}
	return conn, err
}
