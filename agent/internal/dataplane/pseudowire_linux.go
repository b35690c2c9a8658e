package dataplane

import (
	"fmt"
	"maps"
	"slices"

	"golang.org/x/net/bpf"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// The parts of the filters that keep pseudowires' customer frames in the kernel.

// onlyMarked rejects a frame that looks like OAM only because of what a customer
// put straight beneath the label of a pseudowire without a control word. It
// reports whether there is such a label.
func (a *assembler) onlyMarked(local *frame.Local) bool {
	var others []mpls.Label
	for label, use := range local.Labels {
		if use != frame.ForBarePseudowire {
			others = append(others, label)
		}
	}
	if len(others) == len(local.Labels) {
		return false
	}
	const marked mark = "marked"
	a.emit(bpf.LoadScratch{Dst: bpf.RegA, N: aboveBottomEntry}, bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: 12})
	a.jumpIf(bpf.JumpEqual, uint32(mpls.RouterAlert), marked)
	a.jumpIf(bpf.JumpEqual, uint32(mpls.EntropyIndicator), marked)
	a.emit(bpf.LoadScratch{Dst: bpf.RegA, N: bottomEntry})
	a.endsHere(cover(others, maxRanges/2), marked)
	a.jump(reject)
	a.place(marked)
	return true
}

func l2tpFilter4(ports Ports, local *frame.Local) []bpf.RawInstruction {
	return l2tpFilter(bpf.LoadMemShift{Off: 0}, ports, local)
}

func l2tpFilter6(ports Ports, local *frame.Local) []bpf.RawInstruction {
	return l2tpFilter(bpf.LoadConstant{Dst: bpf.RegX, Val: 0}, ports, local)
}

func l2tpFilter(findSession bpf.Instruction, ports Ports, local *frame.Local) []bpf.RawInstruction {
	a := newAssembler()
	a.emit(findSession)
	a.l2tpVCCV(ports, local)
	return a.finish()
}

// l2tpOverUDP takes VCCV in a UDP packet at offset X, if its port, in A, is a
// tunnel's. It goes on with A and X as they were for any other port.
func (a *assembler) l2tpOverUDP(ports Ports, local *frame.Local) {
	if !ports.L2TP || len(local.L2TPPorts) == 0 {
		return
	}
	const tunnel, other mark = "L2TP port", "another port"
	a.among(cover(slices.Collect(maps.Keys(local.L2TPPorts)), maxRanges/8), tunnel)
	a.jump(other)
	a.place(tunnel)
	a.emit(bpf.LoadIndirect{Off: ipudp.UDPHeaderSize, Size: 4}, bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: l2tp.DataMask})
	a.jumpIf(bpf.JumpNotEqual, l2tp.Data, reject)
	a.advance(ipudp.UDPHeaderSize + l2tp.UDPLeadSize)
	a.l2tpVCCV(ports, local)
	a.place(other)
}

// l2tpVCCV takes a message whose session ID is at offset X, if its sublayer has the
// V bit. Where that is depends on the size of the session's cookie. It rejects any other.
func (a *assembler) l2tpVCCV(ports Ports, local *frame.Local) {
	if len(local.Sessions) == 0 {
		a.jump(reject)
		return
	}
	const sublayer mark = "sublayer"
	bySize := map[int][]l2tp.SessionID{}
	for id, size := range local.Sessions {
		bySize[size] = append(bySize[size], id)
	}
	for _, size := range slices.Sorted(maps.Keys(bySize)) {
		found, next := mark(fmt.Sprint("VCCV after ", size)), mark(fmt.Sprint("no VCCV after ", size))
		ours := mark(fmt.Sprint("our VCCV after ", size))
		a.emit(bpf.LoadIndirect{Off: uint32(l2tp.SessionSize + size), Size: 4}, bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: l2tp.VCCVMask | 0xffff})
		for _, channel := range append([]mpls.Channel{mpls.ChannelIPv4, mpls.ChannelIPv6}, ports.Channels...) {
			a.jumpIf(bpf.JumpEqual, l2tp.VCCV|uint32(channel), found)
		}
		a.jump(next)
		a.place(found)
		a.emit(bpf.LoadIndirect{Off: 0, Size: 4})
		a.among(cover(bySize[size], maxRanges/4), ours)
		a.jump(next)
		a.place(ours)
		a.advance(uint32(l2tp.SessionSize + size))
		a.jump(sublayer)
		a.place(next)
	}
	a.jump(reject)

	a.place(sublayer)
	a.emit(bpf.LoadIndirect{Off: 2, Size: 2})
	for _, channel := range ports.Channels {
		a.jumpIf(bpf.JumpEqual, uint32(channel), accept)
	}
	a.advance(l2tp.SublayerSize)
	a.oamPacket(ports.LSP, accept)
}
