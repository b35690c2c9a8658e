package natsbus

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// followCertificates connects afresh whenever the connection rests on a certificate that
// it should not, until ctx ends. With a renewed one at hand that takes a handshake's time,
// where waiting to be dropped would take a large part of what makes an agent silent.
func followCertificates(ctx context.Context, conn *nats.Conn, id *pki.Identity, log *slog.Logger) {
	shown := id.Own().Leaf()
	for tick := time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		own := id.Own().Leaf()
		if state, err := conn.TLSConnectionState(); err == nil {
			reason := errors.Join(id.CheckTrusted(state.PeerCertificates...), id.CheckExpiry(), id.CheckOwnRevoked())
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
