package dataplane

import (
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

const (
	pingPatience = time.Second
	// pingStragglers is the wait for the others once the last request has its result.
	pingStragglers = 100 * time.Millisecond
)

// PingAlong sends an ICMP echo request in each wrapping. All have the same addresses.
func (Host) PingAlong(ways []frame.Wrapping, write func([]frame.Out)) []frame.PingResult {
	results := make([]frame.PingResult, len(ways))
	from, to := ways[0].IP.Src, ways[0].IP.Dst
	conn, read, err := listenICMP(to.Is6())
	if err != nil {
		return results
	}
	defer conn.Close()

	var request icmp.Type = ipv4.ICMPTypeEcho
	var pseudoHeader []byte
	if to.Is6() {
		request, pseudoHeader = ipv6.ICMPTypeEchoRequest, icmp.IPv6PseudoHeader(from.AsSlice(), to.AsSlice())
	}
	// The identifier and the sequence number count as one, since every such socket hears every answer.
	first := rand.Uint32()
	var frames []frame.Out
	for i, way := range ways {
		number := first + uint32(i)
		echo := &icmp.Echo{ID: int(number >> 16), Seq: int(number & 0xffff)}
		message, _ := (&icmp.Message{Type: request, Body: echo}).Marshal(pseudoHeader) // An echo always encodes.
		frames = append(frames, way.Ping(message))
	}
	write(frames)

	err = conn.SetReadDeadline(time.Now().Add(pingPatience))
	for b := make([]byte, 1500); err == nil; {
		n, ttl, sender, readErr := read(b)
		if readErr != nil {
			break
		}
		source, _ := netip.AddrFromSlice(sender.(*net.IPAddr).IP)
		number, expired, ok := parsePingAnswer(b[:n], to.Is6())
		i := number - first
		switch {
		case !ok || i >= uint32(len(results)) || results[i] != frame.PingResult{}:
			continue
		case expired:
			results[i].ExpiredAt = source.Unmap()
		default:
			results[i].ReplyTTL = uint8(ttl)
		}
		if int(i) == len(results)-1 {
			err = conn.SetReadDeadline(time.Now().Add(pingStragglers))
		}
	}
	return results
}

type icmpReader func(b []byte) (n, ttl int, from net.Addr, err error)

func listenICMP(isIPv6 bool) (*icmp.PacketConn, icmpReader, error) {
	network := "ip4:1"
	if isIPv6 {
		network = "ip6:58"
	}
	conn, err := icmp.ListenPacket(network, "")
	if err != nil {
		return nil, nil, err
	}
	// Without the option no TTL is read, which passes for silence.
	if isIPv6 {
		_ = conn.IPv6PacketConn().SetControlMessage(ipv6.FlagHopLimit, true)
		return conn, func(b []byte) (n, ttl int, from net.Addr, err error) {
			n, control, from, err := conn.IPv6PacketConn().ReadFrom(b)
			if control != nil {
				ttl = control.HopLimit
			}
			return n, ttl, from, err
		}, nil
	}
	_ = conn.IPv4PacketConn().SetControlMessage(ipv4.FlagTTL, true)
	return conn, func(b []byte) (n, ttl int, from net.Addr, err error) {
		n, control, from, err := conn.IPv4PacketConn().ReadFrom(b)
		if control != nil {
			ttl = control.TTL
		}
		return n, ttl, from, err
	}, nil
}

// parsePingAnswer returns the identifier and sequence number of an echo reply, or of the request
// that a Time Exceeded quotes.
func parsePingAnswer(b []byte, isIPv6 bool) (number uint32, expired, ok bool) {
	const headerSize, numberAt = 8, 4
	reply, exceeded, request := byte(ipv4.ICMPTypeEchoReply), byte(ipv4.ICMPTypeTimeExceeded), byte(ipv4.ICMPTypeEcho)
	quotedAt := headerSize + ipv4.HeaderLen // The requests have no options.
	if isIPv6 {
		reply, exceeded, request = byte(ipv6.ICMPTypeEchoReply), byte(ipv6.ICMPTypeTimeExceeded), byte(ipv6.ICMPTypeEchoRequest)
		quotedAt = headerSize + ipv6.HeaderLen
	}
	switch {
	case len(b) >= headerSize && b[0] == reply:
		return binary.BigEndian.Uint32(b[numberAt:]), false, true
	case len(b) >= quotedAt+headerSize && b[0] == exceeded && b[quotedAt] == request:
		return binary.BigEndian.Uint32(b[quotedAt+numberAt:]), true, true
	}
	return 0, false, false
}
