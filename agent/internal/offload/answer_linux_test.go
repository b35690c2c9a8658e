package offload

import (
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// asker is the far end of a link on which a slot answers one frame with another.
type asker struct {
	*testing.T
	kernel *Kernel
	slot   frame.Slot
	ask    func(data []byte)
	// own has the answers, and stack the frames that the program has passed on.
	own, stack int
}

func newAsker(t *testing.T, k *Kernel, gap time.Duration) *asker {
	near, far := nstest.Veth(t, "near", "far")
	a := &asker{T: t, kernel: k, own: packetSocket(t, far), stack: packetSocket(t, near)}
	to := &unix.SockaddrLinklayer{Protocol: labelledProtocol, Ifindex: far.Attrs().Index, Halen: 6}
	copy(to.Addr[:], near.Attrs().HardwareAddr)
	a.ask = func(data []byte) { nstest.Must(t, unix.Sendto(a.own, data, 0, to)) }
	w := repeating(near, far, mpls.EtherType, labelled(2), gap)
	w.Answers, w.DetectionTime = true, time.Hour
	a.slot = arm(t, k, w, &frame.In{Data: labelled(1), Labelled: true, Ifindex: ifindex(near)})
	return a
}

// await returns once a socket has had so many copies of a frame, and fails for any more or any other.
func (a *asker) await(socket, n int, want []byte) {
	a.Helper()
	var got [][]byte
	await(a.T, "the frames arrive", func() bool {
		got = append(got, received(socket)...)
		return len(got) >= n
	})
	if len(got) > n || slices.ContainsFunc(got, func(b []byte) bool { return !slices.Equal(b, want) }) {
		a.Fatalf("got %x, want %d of %x", got, n, want)
	}
}

func TestASlotAnswersEachFrameThatItExpectsOnce(t *testing.T) {
	a := newAsker(t, open(t), time.Microsecond)
	for range 50 {
		for range 3 {
			a.ask(labelled(1))
		}
		a.await(a.own, 3, labelled(2))
	}
	a.ask(labelled(3))
	a.await(a.stack, 1, labelled(3))

	a.kernel.Pass(a.slot)
	a.ask(labelled(1))
	a.await(a.stack, 1, labelled(1))
	a.await(a.own, 1, labelled(2))
	if p := a.kernel.Disarm(a.slot); p.Received != 151 || p.Sent != 151 {
		t.Errorf("it has done %+v", p)
	}
}

func TestASlotLeavesFramesBeyondItsPaceToTheStack(t *testing.T) {
	a := newAsker(t, open(t), time.Hour)
	for range frame.AnswerBurst + 1 { // The last is within the burst by the time that has passed.
		a.ask(labelled(1))
		a.await(a.own, 1, labelled(2))
	}
	for range 10 {
		a.ask(labelled(1))
	}
	a.await(a.stack, 10, labelled(1))
	a.await(a.own, 0, nil)
}

func TestASlotAnswersAfterItsRunHasLeftUntilItIsDeafened(t *testing.T) {
	k := load(t, time.Hour, nil)
	a := newAsker(t, k, time.Microsecond)
	nstest.Must(t, k.Leave())
	remains, err := FindRemains(t.Name())
	nstest.Must(t, err)
	defer func() { nstest.Must(t, remains.Remove()) }()
	a.ask(labelled(1))
	a.await(a.own, 1, labelled(2))
	remains.Deafen()
	a.ask(labelled(1))
	a.await(a.stack, 1, labelled(1))
}
