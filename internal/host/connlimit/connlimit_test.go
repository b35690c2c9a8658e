package connlimit

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

// door is a listener whose next connection the test chooses.
type door struct {
	net.Listener
	next net.Conn
}

func (d *door) Accept() (net.Conn, error) { return d.next, nil }

type remote struct {
	net.Conn
	addr string
}

func (r remote) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(r.addr))
}
func (remote) Read([]byte) (int, error) { return 1, nil }
func (remote) Close() error             { return nil }

func arrive(l *Listener, addr string) *Conn {
	l.Listener.(*door).next = remote{addr: addr}
	conn, _ := l.Accept()
	return conn.(*Conn)
}

func isOpen(c *Conn) bool {
	select {
	case <-c.Closed():
		return false
	default:
		return true
	}
}

func TestAFloodClosesOnlyItsOwnConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := Listen(new(door), 8)
		held, spoke, elsewhere := arrive(l, "[2001:db8::1]:1"), arrive(l, "[2001:db8::1]:2"), arrive(l, "192.0.2.1:1")
		release, _ := held.Hold(func() (func(), error) { return func() {}, nil })
		_, _ = spoke.Read(nil)
		flood := func() {
			for i := range byte(40) {
				arrive(l, netip.AddrPortFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 15: i}), 1).String())
			}
		}
		flood()
		if !isOpen(held) || !isOpen(spoke) || !isOpen(elsewhere) || len(l.conns) != 8 {
			t.Errorf("held: %v, spoke: %v, elsewhere: %v, and %d in all", isOpen(held), isOpen(spoke), isOpen(elsewhere), len(l.conns))
		}
		release()
		time.Sleep(silentGrace)
		if flood(); isOpen(held) {
			t.Error("it is still held")
		}
	})
}

func TestANewcomerHasItsGrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, began := Listen(new(door), 1), time.Now()
		first := arrive(l, "192.0.2.1:1")
		if arrive(l, "192.0.2.1:2"); isOpen(first) || time.Since(began) != silentGrace {
			t.Errorf("open: %v, after %v", isOpen(first), time.Since(began))
		}
	})
}

func TestIdleConnectionsDoNotSlowTheQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := Listen(new(door), 100)
		for range 100 {
			_, _ = arrive(l, "192.0.2.1:1").Read(nil)
		}
		began := time.Now()
		for range 1000 {
			arrive(l, "192.0.2.1:1")
		}
		if took := time.Since(began); took > 2*grace {
			t.Errorf("it took %v", took)
		}
	})
}

func TestAConnectionTakesOnePlaceHoweverOftenItIsHeld(t *testing.T) {
	c, places := arrive(Listen(new(door), 1), "192.0.2.1:1"), 0
	if _, err := c.Hold(func() (func(), error) { return nil, errors.New("full") }); err == nil || c.holds != 0 {
		t.Fatalf("got %v, and %d holds", err, c.holds)
	}
	take := func() (func(), error) {
		places++
		return func() { places-- }, nil
	}
	first, _ := c.Hold(take)
	second, _ := c.Hold(take)
	if first(); places != 1 {
		t.Errorf("%d places with one hold", places)
	}
	if second(); places != 0 {
		t.Errorf("%d places with none", places)
	}
}
