// Package connlimit bounds the connections of a listener without letting idle ones keep
// anybody out: when it is full, a newcomer takes the place of one that is not in use.
package connlimit

import (
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// A connection has silentGrace to say something, and then grace to show what it is for.
	// Meanwhile newcomers wait in the kernel's queue, in order.
	silentGrace = 100 * time.Millisecond
	grace       = time.Second
	// crowdPart is the part of all places from which a source's idle connections are a crowd.
	crowdPart = 8
)

// Listener accepts connections of type *Conn.
type Listener struct {
	net.Listener
	most int

	mu    sync.Mutex
	conns map[*Conn]struct{}
}

// Listen keeps at most so many of l's connections open. The caller must hold fewer.
func Listen(l net.Listener, most int) *Listener {
	return &Listener{Listener: l, most: most, conns: map[*Conn]struct{}{}}
}

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &Conn{Conn: accepted, listener: l, source: SourceOf(accepted.RemoteAddr().String()), closed: make(chan struct{})}
	for wait := l.admit(c); wait > 0; wait = l.admit(c) {
		time.Sleep(wait)
	}
	return c, nil
}

// admit adds a connection, or returns how long to wait before trying again.
func (l *Listener) admit(c *Conn) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.conns) >= l.most {
		victim := l.leastNeeded()
		if victim == nil {
			return silentGrace
		}
		if left := time.Until(victim.graceEnd()); left > 0 {
			return min(left, silentGrace) // Another may close meanwhile.
		}
		victim.forget()
		victim.Conn.Close()
	}
	c.idleSince = time.Now()
	l.conns[c] = struct{}{}
	return 0
}

// leastNeeded chooses among the connections that are not held: one of a source that has
// a crowd of them, if any has, and then the one whose grace ends first.
func (l *Listener) leastNeeded() (victim *Conn) {
	idle := map[netip.Prefix]int{}
	for c := range l.conns {
		if c.holds == 0 {
			idle[c.source]++
		}
	}
	inCrowd := func(c *Conn) bool { return idle[c.source] > l.most/crowdPart }
	before := func(a, b *Conn) bool {
		if inCrowd(a) != inCrowd(b) {
			return inCrowd(a)
		}
		return a.graceEnd().Before(b.graceEnd())
	}
	for c := range l.conns {
		if c.holds == 0 && (victim == nil || before(c, victim)) {
			victim = c
		}
	}
	return victim
}

// SourceOf returns the host that a HOST:PORT belongs to. An IPv6 host can use a whole /64.
// Addresses that are not IP have the zero prefix.
func SourceOf(remote string) netip.Prefix {
	addrPort, _ := netip.ParseAddrPort(remote)
	addr := addrPort.Addr().Unmap()
	source, _ := addr.Prefix(min(addr.BitLen(), 64))
	return source
}

// Conn is a connection that may be closed to make room, unless it is held.
type Conn struct {
	net.Conn
	listener *Listener
	source   netip.Prefix
	spoke    atomic.Bool
	closed   chan struct{}

	// These are guarded by the listener's mutex.
	holds     int
	idleSince time.Time
	unhold    func()
}

// localAddr leads back to its connection, of which a handler sees only the addresses.
type localAddr struct {
	net.Addr
	conn *Conn
}

// LocalAddr returns an address that Of takes.
func (c *Conn) LocalAddr() net.Addr { return localAddr{c.Conn.LocalAddr(), c} }

// Of returns the connection that has a local address, which must come from a Listener.
func Of(local net.Addr) *Conn { return local.(localAddr).conn }

// Hold keeps the connection open until release is called. If it was not held, take is asked
// for its place among those in use, and that is given back with the last hold.
func (c *Conn) Hold(take func() (giveBack func(), err error)) (release func(), err error) {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	if c.holds == 0 {
		if c.unhold, err = take(); err != nil {
			return nil, err
		}
	}
	c.holds++
	return sync.OnceFunc(func() {
		c.listener.mu.Lock()
		defer c.listener.mu.Unlock()
		c.holds--
		if c.holds == 0 {
			c.idleSince = time.Now()
			c.unhold()
		}
	}), nil
}

func (c *Conn) graceEnd() time.Time {
	if c.spoke.Load() {
		return c.idleSince.Add(grace)
	}
	return c.idleSince.Add(silentGrace)
}

// Touch notes that the connection has just been of use.
func (c *Conn) Touch() {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	c.idleSince = time.Now()
}

func (c *Conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 {
		c.spoke.Store(true)
	}
	return n, err
}

// CloseWrite lets an HTTP server's last answer arrive although the request was not all read.
func (c *Conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// Closed returns a channel that is closed when the connection is.
func (c *Conn) Closed() <-chan struct{} { return c.closed }

// Close implements net.Conn.
func (c *Conn) Close() error {
	c.listener.mu.Lock()
	c.forget()
	c.listener.mu.Unlock()
	return c.Conn.Close()
}

func (c *Conn) forget() {
	if _, open := c.listener.conns[c]; open {
		delete(c.listener.conns, c)
		close(c.closed)
	}
}
