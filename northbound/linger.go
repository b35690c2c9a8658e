package northbound

import (
	"io"
	"net"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/credentials"
)

// A refused client is given so long, and so many bytes, to read why.
const (
	lingerTime  = time.Second
	lingerBytes = 64 << 10
)

// lingering lets a client read the alert that refuses its certificate. With TLS 1.3 the client
// is already writing by then, and a close with unread data would reset the connection first.
type lingering struct {
	credentials.TransportCredentials
}

func (l lingering) Clone() credentials.TransportCredentials {
	return lingering{l.TransportCredentials.Clone()}
}

func (l lingering) ServerHandshake(raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	conn := &lingeringConn{Conn: raw}
	defer conn.handshakeOver.Store(true)
	return l.TransportCredentials.ServerHandshake(conn)
}

type lingeringConn struct {
	net.Conn
	answered, handshakeOver atomic.Bool
}

func (c *lingeringConn) Write(data []byte) (int, error) {
	c.answered.Store(true)
	return c.Conn.Write(data)
}

func (c *lingeringConn) Close() error {
	if c.answered.Load() && !c.handshakeOver.Load() && c.SetReadDeadline(time.Now().Add(lingerTime)) == nil {
		_, _ = io.CopyN(io.Discard, c.Conn, lingerBytes) // It ends when the client hangs up.
	}
	return c.Conn.Close()
}
