//go:build bench

package bench

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

// tapped is the least number of sessions that a tap follows, if there are so many.
const tapped = 200

// tap captures the packets of some of a node's sessions, chosen by their discriminators.
type tap struct {
	b  *testing.B
	fd int
}

// sample takes BFD over IPv4 with one label or none, if the node's own discriminator has
// none of some bits.
func sample(mask uint32) []bpf.Instruction {
	const myAt, yourAt = 20 + 8 + 4, 20 + 8 + 8
	return []bpf.Instruction{
		bpf.LoadConstant{Dst: bpf.RegX, Val: 4},
		bpf.LoadExtension{Num: bpf.ExtProto},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ETH_P_MPLS_UC, SkipTrue: 1},
		bpf.LoadConstant{Dst: bpf.RegX, Val: 0},
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.PACKET_OUTGOING, SkipTrue: 2},
		bpf.LoadIndirect{Off: yourAt, Size: 4},
		bpf.Jump{Skip: 1},
		bpf.LoadIndirect{Off: myAt, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: mask, SkipTrue: 1},
		bpf.RetConstant{Val: 128},
		bpf.RetConstant{Val: 0},
	}
}

func newTap(b *testing.B, node *rig.Node, sessions int) *tap {
	t := &tap{b: b}
	rig.Check(b, node.Do(func() (err error) {
		t.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		return err
	}))
	b.Cleanup(func() { unix.Close(t.fd) })
	program, err := bpf.Assemble(sample(1<<bits.Len(uint(sessions/tapped/2)) - 1))
	index, _ := node.Interface("eth0")
	rig.Check(b, errors.Join(err,
		unix.SetsockoptSockFprog(t.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER,
			&unix.SockFprog{Len: uint16(len(program)), Filter: (*unix.SockFilter)(unsafe.Pointer(&program[0]))}),
		unix.SetsockoptInt(t.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 512<<20), // It is read only afterwards.
		unix.SetsockoptInt(t.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
		unix.Bind(t.fd, &unix.SockaddrLinklayer{Protocol: bigEndian(unix.ETH_P_ALL), Ifindex: index}),
	))
	return t
}

// capture reads a BFD packet and the kernel's time for it. The error is the socket's.
func capture(fd int) (p bfd.Packet, ip ipudp.Header, outgoing bool, at time.Time, err error) {
	data, control := make([]byte, 256), make([]byte, 64)
	for {
		n, _, _, from, err := unix.Recvmsg(fd, data, control, 0)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return p, ip, false, at, err
		}
		frame, link := data[:n], from.(*unix.SockaddrLinklayer)
		if link.Protocol == bigEndian(unix.ETH_P_MPLS_UC) {
			frame = frame[4:]
		}
		// A sender's own UDP socket leaves the checksum to the interface.
		if len(frame) > 28 && frame[0] == 0x45 {
			frame[26], frame[27] = 0, 0
		}
		if payload, err := ip.Parse(frame); err == nil {
			if _, err := p.Parse(payload); err == nil {
				stamp := control[unix.CmsgLen(0):]
				at = time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
				return p, ip, link.Pkttype == unix.PACKET_OUTGOING, at, nil
			}
		}
	}
}

// timings returns, in order, the gaps between each session's packets while it was Up, and
// how long each was silent before the node said that its detection time had expired.
func (t *tap) timings() (gaps, silences []time.Duration) {
	sent, heard, expired := map[bfd.Discriminator]time.Time{}, map[bfd.Discriminator]time.Time{}, map[bfd.Discriminator]bool{}
	for {
		p, _, outgoing, at, err := capture(t.fd)
		if errors.Is(err, unix.EAGAIN) {
			slices.Sort(gaps)
			slices.Sort(silences)
			return gaps, silences
		}
		rig.Check(t.b, err)
		switch mine := p.MyDiscriminator; {
		case !outgoing:
			heard[p.YourDiscriminator] = at
		case p.State == bfd.Up:
			if last, ok := sent[mine]; ok {
				gaps = append(gaps, at.Sub(last))
			}
			sent[mine] = at
		case p.Diagnostic == bfd.DetectionExpired && !expired[mine] && !heard[mine].IsZero():
			expired[mine], silences = true, append(silences, at.Sub(heard[mine]))
		}
	}
}
