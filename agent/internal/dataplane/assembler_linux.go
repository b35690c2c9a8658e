package dataplane

import (
	"fmt"
	"math"

	"golang.org/x/net/bpf"
)

// mark names a place in a filter program.
type mark string

// assembler builds a classic BPF program whose jumps go to names.
type assembler struct {
	code  []bpf.Instruction
	marks map[mark]int
	jumps map[int]mark
}

func newAssembler() *assembler {
	return &assembler{marks: make(map[mark]int), jumps: make(map[int]mark)}
}

func (a *assembler) emit(code ...bpf.Instruction) { a.code = append(a.code, code...) }

func (a *assembler) place(m mark) { a.marks[m] = len(a.code) }

func (a *assembler) jump(to mark) {
	a.jumps[len(a.code)] = to
	a.emit(bpf.Jump{})
}

// jumpIf takes two instructions, since a conditional jump alone reaches only 255.
func (a *assembler) jumpIf(test bpf.JumpTest, value uint32, to mark) {
	a.emit(bpf.JumpIf{Cond: test, Val: value, SkipFalse: 1})
	a.jump(to)
}

// The two ends of every program.
const (
	accept mark = "accept"
	reject mark = "reject"
)

// finish ends the program. Falling off its end rejects the packet.
func (a *assembler) finish() []bpf.RawInstruction {
	a.place(reject)
	a.emit(bpf.RetConstant{Val: 0})
	a.place(accept)
	a.emit(bpf.RetConstant{Val: math.MaxUint16})

	for at, to := range a.jumps {
		if a.marks[to] <= at {
			panic(fmt.Sprintf("socket filter: no mark %q after instruction %d", to, at))
		}
		a.code[at] = bpf.Jump{Skip: uint32(a.marks[to] - at - 1)}
	}
	raw, err := bpf.Assemble(a.code)
	if err != nil {
		panic(fmt.Sprintf("socket filter: %v", err))
	}
	return raw
}
