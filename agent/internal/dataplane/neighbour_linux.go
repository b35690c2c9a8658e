package dataplane

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// A neighbour gets so many pings, and so long to answer each.
const (
	neighbourPings    = 3
	neighbourPatience = 300 * time.Millisecond
)

// IsNeighbour pings an address through an interface with a TTL of 1, which no router forwards.
func (Host) IsNeighbour(addr netip.Addr, ifindex int32) bool {
	network, level, ttl := "ip4:1", unix.IPPROTO_IP, unix.IP_TTL
	var request, reply icmp.Type = ipv4.ICMPTypeEcho, ipv4.ICMPTypeEchoReply
	if addr.Is6() {
		network, level, ttl = "ip6:58", unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS
		request, reply = ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply
	}
	dialer := net.Dialer{Control: func(_, _ string, c syscall.RawConn) error {
		var refusal error
		err := c.Control(func(fd uintptr) {
			refusal = errors.Join(unix.SetsockoptInt(int(fd), level, ttl, 1), unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, int(ifindex)))
		})
		return errors.Join(err, refusal)
	}}
	conn, err := dialer.Dial(network, addr.String())
	if err != nil {
		return false
	}
	defer conn.Close()

	id := rand.N(1 << 16)
	for sequence := range neighbourPings {
		ping, _ := (&icmp.Message{Type: request, Body: &icmp.Echo{ID: id, Seq: sequence}}).Marshal(nil) // An echo always encodes.
		_, _ = conn.Write(ping)                                                                         // One that is not sent gets no reply.
		if awaitReply(conn.(*net.IPConn), reply, id) {
			return true
		}
	}
	return false
}

func awaitReply(conn *net.IPConn, reply icmp.Type, id int) bool {
	if conn.SetReadDeadline(time.Now().Add(neighbourPatience)) != nil {
		return false
	}
	for b := make([]byte, 128); ; {
		n, _, err := conn.ReadFrom(b)
		if err != nil {
			return false
		}
		if m, err := icmp.ParseMessage(reply.Protocol(), b[:n]); err == nil && m.Type == reply {
			if echo, ok := m.Body.(*icmp.Echo); ok && echo.ID == id {
				return true
			}
		}
	}
}
