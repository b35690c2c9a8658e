//go:build bench

package bench

import (
	"errors"
	"fmt"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// floor sends and receives frames in batches, and does nothing else. With an IP stack
// they go between UDP sockets, and without between packet sockets.
func floor(b *testing.B, ipStack bool) (perPacket time.Duration) {
	const batch, lasting = 64, 5 * time.Second
	near, far := pair(b)
	_, mac := far.Interface("eth0")
	payload := make([]byte, 24)
	if !ipStack {
		payload = append(append(mac, 2, 0, 0, 0, 0, 1, 0x88, 0x47), make([]byte, 4+28+24)...)
	}
	var fds [2]int
	for i, node := range []*rig.Node{near, far} {
		index, _ := node.Interface("eth0")
		rig.Check(b, node.Do(func() (err error) {
			if !ipStack {
				fds[i], err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK, 0)
				return errors.Join(err, unix.Bind(fds[i], &unix.SockaddrLinklayer{Protocol: bigEndian(unix.ETH_P_MPLS_UC), Ifindex: index}))
			}
			fds[i], err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
			return errors.Join(err, unix.Bind(fds[i], &unix.SockaddrInet4{Port: 4784}),
				unix.Connect(fds[i], &unix.SockaddrInet4{Port: 4784, Addr: [4]byte{198, 18, 0, byte(2 - i)}}))
		}))
		defer unix.Close(fds[i])
	}

	vector := unix.Iovec{Base: &payload[0]}
	vector.SetLen(len(payload))
	var messages [batch]struct {
		header unix.Msghdr
		length uint32
	}
	for i := range messages {
		messages[i].header = unix.Msghdr{Iov: &vector, Iovlen: 1}
	}
	call := func(trap uintptr, fd int) int {
		n, _, errno := unix.Syscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&messages)), batch, 0, 0, 0)
		if errno != 0 {
			return 0
		}
		return int(n)
	}
	packets, busy := 0, busyTime(b)
	for end := time.Now().Add(lasting); time.Now().Before(end); {
		call(unix.SYS_SENDMMSG, fds[0])
		packets += call(unix.SYS_RECVMMSG, fds[1])
	}
	if packets == 0 {
		b.Fatal("nothing arrived")
	}
	b.ReportMetric(0, "ns/op")
	perPacket = busy() / time.Duration(packets)
	fmt.Printf("%s: %v a packet\n", b.Name(), perPacket)
	return perPacket
}
