package northbound

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
)

const (
	// maxConnections leaves most of 1,024 descriptors to an agent's other work.
	maxConnections = 256
	// maxSurplus more are kept for surplusLife, to be told why they are refused.
	maxSurplus  = 64
	surplusLife = 5 * time.Second

	maxSubscriptions = 512
	// maxRelays is lower, since each costs a subscription on every router selected.
	maxRelays = 128
)

// quota counts the uses of something.
type quota struct{ used atomic.Int64 }

// take reports whether there was room for one more.
func (q *quota) take(limit int64) bool {
	if q.used.Add(1) > limit {
		q.release()
		return false
	}
	return true
}

func (q *quota) release() { q.used.Add(-1) }

func exhausted(limit int, what string) error {
	return status.Errorf(codes.ResourceExhausted, "the server has its limit of %d %s: close one, or try later", limit, what)
}

// limitedListener marks the connections beyond the limit, for refuseSurplus.
type limitedListener struct {
	net.Listener
	served, surplus quota
}

func (l *limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		switch {
		case err != nil:
			return nil, err
		case l.served.take(maxConnections):
			return &countedConn{conn, conn.LocalAddr(), sync.OnceFunc(l.served.release)}, nil
		case l.surplus.take(maxSurplus):
			counted := &countedConn{conn, surplusAddr{conn.LocalAddr()}, sync.OnceFunc(l.surplus.release)}
			time.AfterFunc(surplusLife, func() { counted.Close() })
			return counted, nil
		}
		conn.Close()
	}
}

type countedConn struct {
	net.Conn
	local   net.Addr
	release func()
}

func (c *countedConn) LocalAddr() net.Addr { return c.local }

func (c *countedConn) Close() error {
	c.release()
	return c.Conn.Close()
}

// surplusAddr is the mark: a call sees nothing of its connection but the addresses.
type surplusAddr struct{ net.Addr }

// refuseSurplus returns the options that fail every call on a marked connection.
func refuseSurplus() []grpc.ServerOption {
	check := func(ctx context.Context) error {
		if p, ok := peer.FromContext(ctx); ok {
			if _, surplus := p.LocalAddr.(surplusAddr); surplus {
				return exhausted(maxConnections, "connections")
			}
		}
		return nil
	}
	return []grpc.ServerOption{
		grpc.ChainUnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			if err := check(ctx); err != nil {
				return nil, err
			}
			return handle(ctx, req)
		}),
		grpc.ChainStreamInterceptor(func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			if err := check(stream.Context()); err != nil {
				return err
			}
			return handle(server, stream)
		}),
	}
}
