package vrf

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

// recheck is how often a listener looks whether its VRF has come, gone or changed.
const recheck = time.Second

// Listen listens on a HOST:PORT in the VRF, whenever the VRF and that address exist.
// All the while it listens on that port of the default VRF's loopback too, for
// commands that are run on the router.
func (v *VRF) Listen(addr string) (net.Listener, error) {
	if v == nil {
		return net.Listen("tcp", addr)
	}
	l, err := v.listenOnLoopback(addr)
	if err != nil {
		return nil, err
	}
	err = l.follow()
	if errors.Is(err, syscall.EADDRINUSE) {
		l.Close()
		return nil, err
	}
	l.report(err)
	l.workers.Go(l.keepFollowing)
	return l, nil
}

// ListenNow is Listen, but it fails where that would wait for an address, and does
// not follow the VRF.
func (v *VRF) ListenNow(addr string) (net.Listener, error) {
	if v == nil {
		return net.Listen("tcp", addr)
	}
	l, err := v.listenOnLoopback(addr)
	if err != nil {
		return nil, err
	}
	if err := l.follow(); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// listener joins the connections of several sockets.
type listener struct {
	vrf *VRF
	// host is as it was given. If it is a name, addr has only the port.
	host string
	addr *net.TCPAddr

	accepted chan accepted
	open     context.Context
	close    context.CancelFunc
	workers  sync.WaitGroup

	// index is that of the VRF in which a socket listens, or 0, and leave closes that socket.
	index int
	leave func()
	// failing is set from a failure to listen in the VRF until the next success.
	failing bool
}

type accepted struct {
	conn net.Conn
	err  error
}

// SplitAddr reads a HOST:PORT without asking a name server. Of host names it knows
// only localhost, and for any other the address has no IP.
func SplitAddr(addr string) (host string, _ *net.TCPAddr, err error) {
	host, service, err := net.SplitHostPort(addr)
	if err != nil {
		return "", nil, err
	}
	port, err := net.LookupPort("tcp", service)
	if err != nil {
		return "", nil, err
	}
	if strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	return host, &net.TCPAddr{IP: net.ParseIP(host), Port: port}, nil
}

// listenOnLoopback binds its sockets to lo, since an unbound one could not share its
// port with the one in the VRF.
func (v *VRF) listenOnLoopback(addr string) (*listener, error) {
	host, parsed, err := SplitAddr(addr)
	if err != nil {
		return nil, err
	}
	l := &listener{vrf: v, host: host, addr: parsed, accepted: make(chan accepted), leave: func() {}}
	l.open, l.close = context.WithCancel(context.Background())
	ips := []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback}
	if parsed.IP.IsLoopback() {
		ips = []net.IP{parsed.IP}
	}
	for i, ip := range ips {
		socket, err := l.listen(net.IPAddr{IP: ip}, loopbackIndex)
		if i > 0 && errors.Is(err, syscall.EAFNOSUPPORT) {
			continue // The kernel has no IPv6.
		}
		if err != nil {
			l.Close()
			return nil, err
		}
		l.addr.Port = socket.Addr().(*net.TCPAddr).Port // The kernel may have chosen it.
		l.acceptFrom(socket)
	}
	return l, nil
}

func (l *listener) listen(ip net.IPAddr, index int) (net.Listener, error) {
	config := net.ListenConfig{Control: func(_, _ string, socket syscall.RawConn) error {
		if ip.IP.IsLoopback() { // A VRF need not have one.
			if err := allowAbsentAddress(socket); err != nil {
				return err
			}
		}
		return bindToDevice(socket, index)
	}}
	config.SetMultipathTCP(false) // Not every kernel passes the binding on to its subflows.
	return config.Listen(l.open, "tcp", net.JoinHostPort(ip.String(), strconv.Itoa(l.addr.Port)))
}

// acceptFrom passes on a socket's connections. The socket is closed with the
// listener, or by stop.
func (l *listener) acceptFrom(socket net.Listener) (stop func()) {
	ctx, stop := context.WithCancel(l.open)
	l.workers.Go(func() {
		<-ctx.Done()
		socket.Close()
	})
	l.workers.Go(func() {
		for {
			conn, err := socket.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			select {
			case l.accepted <- accepted{conn, err}:
			case <-ctx.Done():
				if conn != nil {
					conn.Close()
				}
				return
			}
		}
	})
	return stop
}

// follow keeps a socket in the VRF that has the name now. A socket is bound to an
// index, and a VRF that is made again has a new one. An unusable VRF is no error.
func (l *listener) follow() error {
	index, _ := l.vrf.watch() // It has logged the cause.
	if index == l.index {
		return nil
	}
	l.leave()
	l.index = 0
	if index == 0 {
		return nil
	}
	var ip net.IPAddr
	if l.host != "" {
		ips, err := l.vrf.lookUp(l.open, l.host)
		if err != nil {
			return err
		}
		// As net.Listen does, prefer IPv4.
		ip = ips[max(0, slices.IndexFunc(ips, func(a net.IPAddr) bool { return a.IP.To4() != nil }))]
	}
	socket, err := l.listen(ip, index)
	if err != nil {
		return fmt.Errorf("in VRF %q: %w", l.vrf.name, err)
	}
	l.index = index
	l.leave = l.acceptFrom(socket)
	return nil
}

func (l *listener) keepFollowing() {
	ticker := time.NewTicker(recheck)
	defer ticker.Stop()
	for {
		select {
		case <-l.open.Done():
			return
		case <-ticker.C:
			l.report(l.follow())
		}
	}
}

// report logs the first of a run of failures to listen, and the end of the run.
func (l *listener) report(err error) {
	addr := net.JoinHostPort(l.host, strconv.Itoa(l.addr.Port))
	switch {
	case l.open.Err() != nil:
	case err != nil && !l.failing:
		l.failing = true
		l.vrf.log.Warn("cannot listen in the management VRF, and will keep trying: see that the address is in it and the port is free", "address", addr, "error", err)
	case l.index != 0 && l.failing:
		l.failing = false
		l.vrf.log.Info("listening in the management VRF", "address", addr)
	}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case next := <-l.accepted:
		return next.conn, next.err
	case <-l.open.Done():
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.close()
	l.workers.Wait()
	return nil
}

func (l *listener) Addr() net.Addr { return l.addr }
