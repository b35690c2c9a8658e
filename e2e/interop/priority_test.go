//go:build interop && linux

package interop

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const discardPort = 9

// sendBulk sends 4 Mbit/s of UDP to z, until the test ends and for 30 s at most.
func (p *pair) sendBulk(t *testing.T) {
	t.Helper()
	const size, gap, most = 1000, 2 * time.Millisecond, 15_000
	var socket *net.UDPConn
	rig.Check(t, p.a.Do(func() (err error) {
		socket, err = net.ListenUDP("udp4", nil)
		return err
	}))
	t.Cleanup(func() { socket.Close() })
	go func() {
		to := &net.UDPAddr{IP: net.ParseIP(p.z.onLink(ipv4)), Port: discardPort}
		payload := make([]byte, size)
		began := time.Now()
		for i := range time.Duration(most) {
			time.Sleep(time.Until(began.Add(i * gap)))
			if _, err := socket.WriteToUDP(payload, to); err != nil {
				return // The socket is closed, or else the test misses the drops.
			}
		}
	}()
}

// queueDrops returns how many packets the root queue of eth0 has dropped.
func (r router) queueDrops(t *testing.T) int {
	t.Helper()
	var queues []struct{ Drops int }
	rig.Check(t, json.Unmarshal([]byte(r.Script("tc -json -statistics qdisc show dev eth0 root")), &queues))
	return queues[0].Drops
}

func TestBulkTrafficInAFullQueueFlapsNothing(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	onBothPaths(t, func(t *testing.T, path packetPath) {
		p := newPair(t)
		p.fixNeighbours()
		// Seven in eight ordinary packets are lost.
		p.a.Script(`ip link set eth0 txqueuelen 30
			tc qdisc add dev eth0 root handle 1: tbf rate 500kbit burst 4k limit 30k
			tc qdisc add dev eth0 parent 1:1 pfifo_fast`)
		a, z := path.startDualStack(t, p)
		atA, atZ := a.Sessions(), z.Sessions()

		p.sendBulk(t)
		rig.Eventually(t, func() error {
			if drops := p.a.queueDrops(t); drops < 100 {
				return fmt.Errorf("the queue has dropped only %d packets", drops)
			}
			return nil
		})
		z.holdsFor(3*multiplier, atZ)
		a.holdsFor(0, atA)
		a.await(dualStackSessions, path.carries)
	})
}

// controlPriority is TC_PRIO_CONTROL.
const controlPriority = 7

// tapByPriority opens a socket for the frames that eth0 sends with controlPriority, or with
// any other. Only an eBPF filter can see a frame's priority.
func (r router) tapByPriority(t *testing.T, control bool) (socket int) {
	t.Helper()
	const packetTypeOffset, priorityOffset = 4, 32 // in struct __sk_buff
	unwanted := map[bool]asm.JumpOp{true: asm.JNE, false: asm.JEq}[control]
	filter, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SocketFilter, Instructions: asm.Instructions{
		asm.Mov.Imm(asm.R0, 0),
		asm.LoadMem(asm.R2, asm.R1, packetTypeOffset, asm.Word),
		asm.JNE.Imm(asm.R2, unix.PACKET_OUTGOING, "return"),
		asm.LoadMem(asm.R2, asm.R1, priorityOffset, asm.Word),
		unwanted.Imm(asm.R2, controlPriority, "return"),
		asm.Mov.Imm(asm.R0, tappedBytes),
		asm.Return().WithSymbol("return"),
	}})
	rig.Check(t, err)
	defer filter.Close()
	rig.Check(t, r.Do(func() (err error) {
		socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	t.Cleanup(func() { unix.Close(socket) })
	rig.Check(t, unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_ATTACH_BPF, filter.FD()))
	index, _ := r.Interface("eth0")
	everyProtocol := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	rig.Check(t, unix.Bind(socket, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: index}))
	return socket
}

const tappedBytes = 512

// drainTap counts the UDP packets that wait in a tap by their sorts, such as "routed IPv4 to 3784".
func drainTap(t *testing.T, socket int) map[string]int {
	t.Helper()
	sorts := map[string]int{}
	frame := make([]byte, tappedBytes)
	for {
		size, err := unix.Read(socket, frame)
		if errors.Is(err, unix.EAGAIN) {
			return sorts
		}
		rig.Check(t, err)
		packet := gopacket.NewPacket(frame[:size], layers.LayerTypeEthernet, gopacket.Default)
		udp, isUDP := packet.Layer(layers.LayerTypeUDP).(*layers.UDP)
		if !isUDP {
			continue
		}
		carriage := "routed"
		if packet.Layer(layers.LayerTypeMPLS) != nil {
			carriage = "labelled"
		}
		sorts[fmt.Sprintf("%s %v to %d", carriage, packet.NetworkLayer().LayerType(), udp.DstPort)]++
	}
}

func TestEveryPacketHasThePriorityOfControlTraffic(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	onBothPaths(t, func(t *testing.T, path packetPath) {
		p := newPair(t)
		control, other := p.a.tapByPriority(t, true), p.a.tapByPriority(t, false)
		_, z := path.startDualStack(t, p)
		equal(t, "the packets of another priority, at the start", drainTap(t, other), map[string]int{})

		drainTap(t, control)
		z.holds(z.Sessions())
		equal(t, "the packets of another priority", drainTap(t, other), map[string]int{})
		sent := drainTap(t, control)
		for _, f := range families {
			for _, format := range []string{"routed %v to 3784", "routed %v to 4784", "labelled %v to 3784"} {
				if sort := fmt.Sprintf(format, f); sent[sort] == 0 {
					t.Errorf("%q is missing from the packets of priority %d: %v", sort, controlPriority, sent)
				}
			}
		}
	})
}
