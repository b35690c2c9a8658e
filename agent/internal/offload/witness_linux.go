package offload

import (
	"github.com/pathpulse/pathpulse/agent/internal/frame"
)

// The programs go round the router's stack. These methods let the engine check that the
// stack would have done the same.

// Pass has an armed slot hand the next frame that it takes on to the stack as well.
func (k *Kernel) Pass(at frame.Slot) {
	s, _ := k.slot(at)
	s.state.Or(passing)
}

// Repeated puts into b the frame that an armed slot last sent, from its network header on. That is
// empty if it sends none.
func (k *Kernel) Repeated(at frame.Slot, b []byte) []byte {
	s, _ := k.slot(at)
	if s.outSize == 0 {
		return b[:0]
	}
	b = append(b[:0], s.out[ethernetSize:s.outSize]...)
	s.outNumber.from(ethernetSize).Write(b, s.number.Load())
	return b
}

// Witness calls send, which must hand the stack a packet, and checks that this comes out
// just as a slot would send out. If so, it goes no further. The obstacle is Changing
// where it is too soon to tell, and send is then not called.
func (k *Kernel) Witness(out *frame.Out, send func()) frame.Obstacle {
	if ethernetSize+len(out.Data) > maxOut {
		return frame.TooLong
	}
	flags, obstacle := k.supply.port(leaving(out.Exit.Ifindex))
	if obstacle != 0 {
		return obstacle
	}
	w := k.witness
	want := w.frame[:0]
	if flags&flagEthernet != 0 {
		want = appendEthernet(want, &out.Exit)
	}
	want = append(want, out.Data...)
	clear(w.frame[len(want):])
	w.ifindex = out.Exit.Ifindex
	w.size.Store(uint32(len(want)))

	send() // A packet that nothing holds up has reached its interface when this returns.
	if w.size.Swap(0) != 0 {
		return frame.SentDifferently
	}
	return 0
}
