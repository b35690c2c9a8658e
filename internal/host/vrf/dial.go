package vrf

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// Dial connects to a HOST:PORT over TCP. In a VRF the timeout starts once the host
// has been looked up, so that a silent name server leaves time to ask the next.
func (v *VRF) Dial(ctx context.Context, addr string, timeout time.Duration) (net.Conn, error) {
	if v == nil {
		return (&net.Dialer{Timeout: timeout}).DialContext(ctx, "tcp", addr)
	}
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	ips, err := v.lookUp(ctx, host)
	if err != nil {
		return nil, err
	}
	dialer := net.Dialer{Timeout: timeout / time.Duration(len(ips)), Control: v.bindForPeer}
	var firstErr error
	for _, ip := range ips {
		conn, err := dialer.DialContext(ctx, "tcp", net.JoinHostPort(ip.String(), port))
		if err == nil {
			return conn, nil
		}
		firstErr = cmp.Or(firstErr, err)
	}
	return nil, firstErr
}

// lookUp returns at least one address of a host, or an error.
func (v *VRF) lookUp(ctx context.Context, host string) ([]net.IPAddr, error) {
	dialer := net.Dialer{Control: v.bindForPeer}
	resolver := net.Resolver{PreferGo: true, Dial: dialer.DialContext}
	ips, err := resolver.LookupIPAddr(ctx, host)
	if err != nil {
		return nil, cmp.Or(v.Check(), err) // The resolver keeps only the text of a cause.
	}
	return ips, nil
}

// bindForPeer puts a socket into the VRF. But a loopback address that the VRF does not
// have itself is the router's own, such as that of a stub resolver on 127.0.0.53.
func (v *VRF) bindForPeer(_, addr string, socket syscall.RawConn) error {
	peer, err := netip.ParseAddrPort(addr)
	if err != nil {
		return err
	}
	index, err := v.find()
	if peer.Addr().IsLoopback() && (err != nil || !hasAddress(index, peer.Addr())) {
		return bindToDevice(socket, loopbackIndex)
	}
	if err != nil {
		return err
	}
	return bindToDevice(socket, index)
}
