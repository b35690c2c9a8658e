package dataplane

import (
	"maps"
	"slices"

	"golang.org/x/net/bpf"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// TakenMark is the mark of a frame that the kernel path has dealt with, and has left for
// the router to forward. A Port does not receive it from a link.
const TakenMark = 0x70706b70

// Values that Linux gives the extensions of classic BPF.
const (
	packetOtherHost = 3
	deviceLoopback  = 772
)

// Where a filter keeps entries of the label stack.
const (
	topEntry = iota
	aboveBottomEntry
	bottomEntry
)

func rejectAll() []bpf.RawInstruction { return newAssembler().finish() }

// filter builds the program of one socket.
type filter func(Ports, *frame.Local) []bpf.RawInstruction

// A raw IPv4 socket sees the IP header, and an IPv6 one does not.
func routedFilter4(ports Ports, local *frame.Local) []bpf.RawInstruction {
	return routedFilter(bpf.LoadMemShift{Off: 0}, ports, local)
}

func routedFilter6(ports Ports, local *frame.Local) []bpf.RawInstruction {
	return routedFilter(bpf.LoadConstant{Dst: bpf.RegX, Val: 0}, ports, local)
}

// routedFilter takes UDP packets to the routed ports, and OAM that comes in a tunnel.
func routedFilter(findUDP bpf.Instruction, ports Ports, local *frame.Local) []bpf.RawInstruction {
	a := newAssembler()
	a.emit(findUDP)
	if ports.Seamless && local.Initiators { // Each has a port of its own, so answers are told by their source.
		a.emit(bpf.LoadIndirect{Off: 0, Size: 2})
		a.jumpIf(bpf.JumpEqual, bfd.PortSeamless, accept)
	}
	a.emit(bpf.LoadIndirect{Off: 2, Size: 2})
	for _, port := range ports.Routed {
		a.jumpIf(bpf.JumpEqual, uint32(port), accept)
	}
	if local.InUDP {
		const other mark = "not MPLS"
		a.jumpIf(bpf.JumpNotEqual, mpls.UDPPort, other)
		a.advance(ipudp.UDPHeaderSize)
		a.labelledOAM(ports, local)
		a.jump(reject)
		a.place(other)
	}
	a.l2tpOverUDP(ports, local)
	return a.finish()
}

// unlabelledFilter takes OAM packets whose last label was popped upstream, and our own echoes.
func unlabelledFilter(ports Ports, local *frame.Local) []bpf.RawInstruction {
	a := newAssembler()
	a.fromLink()
	if ports.Echoes && (local.Echoes || local.Loops) {
		a.loopedEcho(local.Loops, accept)
	}
	a.oamPacket(ports.LSP, accept)
	return a.finish()
}

func labelledFilter(ports Ports, local *frame.Local) []bpf.RawInstruction {
	a := newAssembler()
	a.fromLink()
	a.labelledOAM(ports, local)
	return a.finish()
}

// labelledOAM takes a labelled OAM packet at offset X that ends or expires here.
// The top label is looked at last, so that customers' frames never pay for the search.
func (a *assembler) labelledOAM(ports Ports, local *frame.Local) {
	const top mark = "top label"
	a.emit(bpf.LoadIndirect{Off: 0, Size: 4}, bpf.StoreScratch{Src: bpf.RegA, N: topEntry})
	a.skipLabels()
	if ports.Echoes && local.Loops {
		a.loopedEcho(true, top)
	}
	a.channel(ports.Channels, top)
	a.oamPacket(ports.LSP, top)

	a.place(top)
	a.emit(bpf.LoadScratch{Dst: bpf.RegA, N: topEntry})
	a.jumpIf(bpf.JumpBitsNotSet, 0xfe, accept) // Its TTL is 0 or 1.
	ranges := maxRanges
	if a.onlyMarked(local) {
		ranges /= 2
	}
	a.emit(bpf.LoadScratch{Dst: bpf.RegA, N: topEntry})
	a.endsHere(cover(slices.Collect(maps.Keys(local.Labels)), ranges), accept)
}

// endsHere jumps if the label stack entry in A expires, is reserved, or is among the labels.
func (a *assembler) endsHere(labels []span, to mark) {
	a.jumpIf(bpf.JumpBitsNotSet, 0xfe, to)
	a.emit(bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 12})
	a.jumpIf(bpf.JumpLessThan, uint32(mpls.FirstOrdinary), to)
	a.among(labels, to)
}

// advance adds to X.
func (a *assembler) advance(octets uint32) {
	a.emit(bpf.TXA{}, bpf.ALUOpConstant{Op: bpf.ALUOpAdd, Val: octets}, bpf.TAX{})
}

// fromLink rejects frames that are for another station, that we sent ourselves,
// or that are taken. It starts X at zero.
func (a *assembler) fromLink() {
	a.emit(bpf.LoadExtension{Num: bpf.ExtType})
	a.jumpIf(bpf.JumpGreaterOrEqual, packetOtherHost, reject)
	a.emit(bpf.LoadExtension{Num: bpf.ExtLinkLayerType})
	a.jumpIf(bpf.JumpEqual, deviceLoopback, reject)
	a.emit(bpf.LoadExtension{Num: bpf.ExtMark})
	a.jumpIf(bpf.JumpEqual, TakenMark, reject)
	a.emit(bpf.LoadConstant{Dst: bpf.RegX, Val: 0})
}

// skipLabels moves X past the label stack.
func (a *assembler) skipLabels() {
	const bottom mark = "bottom of stack"
	a.emit(bpf.LoadConstant{Dst: bpf.RegA, Val: 0}, bpf.StoreScratch{Src: bpf.RegA, N: aboveBottomEntry})
	for range mpls.MaxDepth {
		a.emit(bpf.LoadIndirect{Off: 0, Size: 4})
		a.jumpIf(bpf.JumpBitsSet, 0x100, bottom)
		a.emit(bpf.StoreScratch{Src: bpf.RegA, N: aboveBottomEntry})
		a.advance(mpls.EntrySize)
	}
	a.jump(reject)
	a.place(bottom)
	a.emit(bpf.StoreScratch{Src: bpf.RegA, N: bottomEntry})
	a.advance(mpls.EntrySize)
}

// channel looks for an Associated Channel Header at offset X. It jumps if that is
// one of the bare channels, and steps over one that announces IP.
func (a *assembler) channel(bare []mpls.Channel, found mark) {
	const skip, done mark = "IP in a channel", "no channel"
	a.emit(bpf.LoadIndirect{Off: 0, Size: 1}, bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 4})
	a.jumpIf(bpf.JumpNotEqual, 1, done)
	a.emit(bpf.LoadIndirect{Off: 2, Size: 2})
	for _, channel := range bare {
		a.jumpIf(bpf.JumpEqual, uint32(channel), found)
	}
	a.jumpIf(bpf.JumpEqual, uint32(mpls.ChannelIPv4), skip)
	a.jumpIf(bpf.JumpNotEqual, uint32(mpls.ChannelIPv6), reject)
	a.place(skip)
	a.advance(mpls.ACHSize)
	a.place(done)
}

// oamPacket jumps for a UDP packet at offset X to an OAM address and one of the
// ports, and rejects any other.
func (a *assembler) oamPacket(ports []uint16, found mark) {
	const ipv6, udp mark = "IPv6", "UDP"
	a.emit(bpf.LoadIndirect{Off: 0, Size: 1}, bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 4})
	a.jumpIf(bpf.JumpEqual, 6, ipv6)
	a.jumpIf(bpf.JumpNotEqual, 4, reject)
	a.expect(16, 1, 127, reject)
	a.expect(9, 1, ipudp.ProtoUDP, reject)
	a.emit(bpf.LoadIndirect{Off: 0, Size: 1}, bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0xf},
		bpf.ALUOpConstant{Op: bpf.ALUOpShiftLeft, Val: 2})
	a.jump(udp)

	a.place(ipv6)
	a.oamDestination6()
	a.emit(bpf.LoadIndirect{Off: 6, Size: 1})
	a.jumpIf(bpf.JumpEqual, 0, "hop-by-hop")
	a.jumpIf(bpf.JumpNotEqual, ipudp.ProtoUDP, reject)
	a.emit(bpf.LoadConstant{Dst: bpf.RegA, Val: ipudp.IPv6HeaderSize})
	a.jump(udp)
	a.place("hop-by-hop") // Older routers still send a Router Alert.
	a.expect(ipudp.IPv6HeaderSize, 1, ipudp.ProtoUDP, reject)
	a.emit(bpf.LoadIndirect{Off: ipudp.IPv6HeaderSize + 1, Size: 1}, bpf.ALUOpConstant{Op: bpf.ALUOpShiftLeft, Val: 3},
		bpf.ALUOpConstant{Op: bpf.ALUOpAdd, Val: ipudp.IPv6HeaderSize + 8})

	a.place(udp) // A holds the size of the IP header.
	a.emit(bpf.ALUOpX{Op: bpf.ALUOpAdd}, bpf.TAX{}, bpf.LoadIndirect{Off: 2, Size: 2})
	for _, port := range ports {
		a.jumpIf(bpf.JumpEqual, uint32(port), found)
	}
	a.jump(reject)
}

// oamDestination6 rejects all but the three IPv6 ranges of ipudp.IsOAM.
func (a *assembler) oamDestination6() {
	const dst, done mark = "IPv6 destination", "OAM destination"
	a.expect(24, 4, 0x0100_0000, dst)
	a.expect(28, 4, 1, reject)
	a.jump(done)

	a.place(dst)
	a.expect(24, 4, 0, reject)
	a.expect(28, 4, 0, reject)
	a.expect(32, 4, 0xffff, "loopback")
	a.expect(36, 1, 127, reject)
	a.jump(done)

	a.place("loopback")
	a.expect(32, 4, 0, reject)
	a.expect(36, 4, 1, reject)
	a.place(done)
}

// expect goes on if the field at X+offset has the value.
func (a *assembler) expect(offset uint32, size int, value uint32, otherwise mark) {
	a.emit(bpf.LoadIndirect{Off: offset, Size: size})
	a.jumpIf(bpf.JumpNotEqual, value, otherwise)
}
