package dataplane

import (
	"golang.org/x/net/bpf"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
)

// loopedEcho jumps for an IP packet at offset X that looks like one of our echoes on its way
// back (RFC 9747 §2), and goes on for any other. Linux would drop it, since it is from one of the
// router's own addresses. Only a loop's can have passed more than one router.
func (a *assembler) loopedEcho(anyTTL bool, found mark) {
	const (
		ipv6, udp, other mark = "echo in IPv6", "echo's UDP", "no echo"
		plainIPv4             = 0x45
	)
	a.expect(0, 1, plainIPv4, ipv6)
	a.expect(9, 1, ipudp.ProtoUDP, other)
	if !anyTTL {
		a.expect(8, 1, frame.LoopedTTL, other)
	}
	a.emit(bpf.LoadIndirect{Off: ipudp.IPv4HeaderSize, Size: 4})
	a.jump(udp)

	a.place(ipv6) // A holds the first octet.
	a.emit(bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 4})
	a.jumpIf(bpf.JumpNotEqual, 6, other)
	a.expect(6, 1, ipudp.ProtoUDP, other)
	if !anyTTL {
		a.expect(7, 1, frame.LoopedTTL, other)
	}
	a.emit(bpf.LoadIndirect{Off: ipudp.IPv6HeaderSize, Size: 4})

	a.place(udp) // A holds both ports. The echoes of FRR's bfdd come from a lower one.
	a.jumpIf(bpf.JumpLessThan, bfd.FirstSourcePort<<16, other)
	a.emit(bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0xffff})
	a.jumpIf(bpf.JumpEqual, bfd.PortEcho, found)
	a.place(other)
}
