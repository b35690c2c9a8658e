package gnmiclient

import (
	"context"
	"net"

	"google.golang.org/grpc/credentials"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// whileTrusted closes each connection that outlives the certificates of its handshake.
// The next handshake then either finds renewed ones or says what is wrong.
type whileTrusted struct {
	credentials.TransportCredentials
	id *pki.Identity
}

func (w whileTrusted) Clone() credentials.TransportCredentials {
	return whileTrusted{w.TransportCredentials.Clone(), w.id}
}

func (w whileTrusted) ClientHandshake(ctx context.Context, authority string, raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	shown := w.id.Own()
	conn, info, err := w.TransportCredentials.ClientHandshake(ctx, authority, raw)
	if err != nil {
		return nil, nil, err
	}
	// The context of the handshake ends with it.
	trusted, closed := w.id.WhileBothValid(context.WithoutCancel(ctx), shown, info.(credentials.TLSInfo).State.PeerCertificates)
	context.AfterFunc(trusted, func() { conn.Close() })
	return watchedConn{conn, closed}, info, nil
}

type watchedConn struct {
	net.Conn
	closed context.CancelFunc
}

func (c watchedConn) Close() error {
	defer c.closed()
	return c.Conn.Close()
}
