package hello

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

const (
	// mostPerSecond packets are read. The kernel drops the rest of a flood.
	mostPerSecond = 1000
	// headSize has the headers that tell a hello.
	headSize = 64
	// etherTypeLongLLC is for LLC frames of more than 1500 bytes, such as IS-IS's padded hellos.
	etherTypeLongLLC = 0x8870

	icmpEchoRequest, icmpEchoReply = 128, 129
)

// The groups to which OSPF (RFC 2328 §A.1) and LDP (RFC 5036 §2.4.1) send their hellos.
const allSPFRouters, allIPv4Routers = 0xe0000005, 0xe0000002

// isisHeader is the LLC header of OSI's network layer, and then IS-IS's protocol discriminator.
const isisHeader = 0xfefe0383

// sockets hear the routers' own hellos, and their answers to a ping.
type sockets struct {
	files []*os.File
	// icmp is nil for a kernel without IPv6.
	icmp    *os.File
	stop    context.CancelFunc
	reading sync.WaitGroup
}

func openSockets(hear func(int32, router)) (*sockets, error) {
	const destinationAt = 16
	ctx, stop := context.WithCancel(context.Background())
	s := &sockets{stop: stop}
	for etherType, filter := range map[uint16][]unix.SockFilter{
		unix.ETH_P_IP:    wordIs(destinationAt, allSPFRouters, allIPv4Routers),
		unix.ETH_P_802_2: wordIs(0, isisHeader),
		etherTypeLongLLC: wordIs(0, isisHeader),
	} {
		file, err := openPacketSocket(etherType, filter)
		if err != nil {
			s.close()
			return nil, fmt.Errorf("open a packet socket: %w", err)
		}
		s.files = append(s.files, file)
	}
	switch file, err := openICMP(); {
	case err == nil:
		s.icmp = file
		s.files = append(s.files, file)
	case !errors.Is(err, unix.EAFNOSUPPORT):
		s.close()
		return nil, fmt.Errorf("open an ICMPv6 socket: %w", err)
	}
	for _, file := range s.files {
		s.reading.Go(func() { read(ctx, file, hear) })
	}
	return s, nil
}

func (s *sockets) close() {
	s.stop()
	for _, file := range s.files {
		_ = file.Close() // Nothing waits to be written.
	}
	s.reading.Wait()
}

// wordIs returns a filter for the packets that have one of some values at an offset.
func wordIs(offset uint32, values ...uint32) []unix.SockFilter {
	filter := []unix.SockFilter{{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}}
	for i, value := range values {
		filter = append(filter, unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: value, Jt: uint8(len(values) - i)})
	}
	return append(filter, unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}, unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: headSize})
}

func attach(fd int, filter []unix.SockFilter) error {
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}

func openPacketSocket(etherType uint16, filter []unix.SockFilter) (*os.File, error) {
	return open(unix.AF_PACKET, unix.SOCK_DGRAM, 0, func(fd int) error {
		if err := attach(fd, filter); err != nil {
			return err
		}
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: nl.Swap16(etherType)})
	})
}

func openICMP() (*os.File, error) {
	return open(unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_ICMPV6, func(fd int) error {
		const identifierAt = 4
		return errors.Join(attach(fd, wordIs(identifierAt, pingMark)), unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, 0))
	})
}

func open(family, typ, protocol int, prepare func(fd int) error) (*os.File, error) {
	fd, err := unix.Socket(family, typ|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return nil, err
	}
	if err := prepare(fd); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "hello"), nil
}

// pingMark is the identifier and sequence number of our pings, which tell their answers from others.
const pingMark = 0x70700001

// ping sends an echo request (RFC 4443 §4.1). If it cannot, the link's routers stay unknown until the next.
func (s *sockets) ping(ifindex int32, to netip.Addr) {
	if s.icmp == nil {
		return
	}
	request := binary.BigEndian.AppendUint32([]byte{icmpEchoRequest, 0, 0, 0}, pingMark) // The kernel adds the checksum.
	if conn, err := s.icmp.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) {
			_ = unix.Sendto(int(fd), request, 0, &unix.SockaddrInet6{Addr: to.As16(), ZoneId: uint32(ifindex)})
		})
	}
}

func read(ctx context.Context, file *os.File, hear func(int32, router)) {
	conn, err := file.SyscallConn()
	if err != nil {
		return
	}
	head := make([]byte, headSize)
	for pace := rate.NewLimiter(mostPerSecond, mostPerSecond); pace.Wait(ctx) == nil; {
		closed := conn.Read(func(fd uintptr) bool {
			n, from, err := unix.Recvfrom(int(fd), head, 0)
			if err == nil {
				if ifindex, r, ok := sender(head[:n], from); ok {
					hear(ifindex, r)
				}
			}
			return !errors.Is(err, unix.EAGAIN)
		})
		if closed != nil {
			return
		}
	}
}

// sender returns the router that sent a packet which a filter has let through, if only a router would.
func sender(b []byte, from unix.Sockaddr) (ifindex int32, r router, ok bool) {
	switch from := from.(type) {
	case *unix.SockaddrInet6:
		r.addr = netip.AddrFrom16(from.Addr)
		return int32(from.ZoneId), r, len(b) > 0 && b[0] == icmpEchoReply
	case *unix.SockaddrLinklayer:
		if from.Hatype == unix.ARPHRD_ETHER {
			r.mac = frame.MAC(from.Addr[:len(r.mac)])
		}
		ok = r.mac != frame.MAC{}
		if from.Protocol == nl.Swap16(unix.ETH_P_IP) {
			r.addr, ok = sourceOfHello(b)
		}
		// The other types are the router's own packets, and those of a VLAN that it is not on.
		return int32(from.Ifindex), r, ok && from.Pkttype <= unix.PACKET_MULTICAST
	}
	return 0, r, false
}

// sourceOfHello returns the source of an IPv4 packet, if that is OSPF's or LDP's.
func sourceOfHello(b []byte) (source netip.Addr, ok bool) {
	const (
		protocolAt, sourceAt = 9, 12
		protoOSPF, portLDP   = 89, 646
	)
	if len(b) < ipudp.IPv4HeaderSize {
		return source, false
	}
	source = netip.AddrFrom4([4]byte(b[sourceAt:]))
	portAt := int(b[0]&0x0f)*4 + 2
	isLDP := b[protocolAt] == ipudp.ProtoUDP && portAt+2 <= len(b) && binary.BigEndian.Uint16(b[portAt:]) == portLDP
	return source, source.IsGlobalUnicast() && (isLDP || b[protocolAt] == protoOSPF)
}
