package dataplane

import (
	"encoding/binary"
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func labelled(next frame.Neighbour) frame.Wrapping {
	return frame.Labelled(inner, innerTo, frame.Push{Labels: mpls.Stack{0}}, next)
}

func TestFramesTooLongForACellArriveWholeAndInTurn(t *testing.T) {
	near, far := nstest.Veth(t, "near", "far")
	if err := errors.Join(netlink.LinkSetMTU(near, 9216), netlink.LinkSetMTU(far, 9216)); err != nil {
		t.Fatal(err)
	}
	stayOnOneCore(t)
	port := open(t)
	w := labelled(frame.Neighbour{Ifindex: int32(near.Attrs().Index), To: frame.Address(far.Attrs().HardwareAddr)})
	var out []frame.Out
	for _, size := range []int{24, 9000, 79, 80, 81, 1400, 24} {
		out = append(out, frame.Out{Data: w.Append(nil, []byte(strings.Repeat("x", size))), Exit: w.Exit})
	}
	out = append(out, frame.Out{Data: w.Append(nil, []byte("marker")), Exit: w.Exit})
	port.Write(out)
	got := await(t, port, "marker")
	if !slices.EqualFunc(got, out, func(in frame.In, out frame.Out) bool {
		return slices.Equal(in.Data, out.Data) && in.Labelled && int(in.Ifindex) == far.Attrs().Index
	}) {
		t.Errorf("got %+v", got)
	}
}

func TestALongFrameThatFindsNoRoomIsCountedAndNotHandedOverInPart(t *testing.T) {
	stayOnOneCore(t)
	w, port := labelled(link(t)), open(t)
	if err := unix.SetsockoptInt(port.inputs[0].fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 1); err != nil {
		t.Fatal(err)
	}
	const sent = 20
	long := frame.Out{Data: w.Append(nil, make([]byte, 1400)), Exit: w.Exit}
	port.Write(append(slices.Repeat([]frame.Out{long}, sent), frame.Out{Data: w.Append(nil, []byte("marker")), Exit: w.Exit}))
	got := await(t, port, "marker")
	got = got[:len(got)-1]
	if lost := overflows(port); lost == 0 || len(got)+lost != sent {
		t.Errorf("of %d frames, %d arrived and %d were counted as lost", sent, len(got), lost)
	}
	if slices.ContainsFunc(got, func(in frame.In) bool { return !slices.Equal(in.Data, long.Data) }) {
		t.Error("a frame arrived in part")
	}
}

func TestAFullRingKeepsTheOldestFramesAndCountsTheRest(t *testing.T) {
	const extra = 10
	stayOnOneCore(t)
	w, port := labelled(link(t)), open(t)
	for i := range uint32(cells + extra) {
		if err := send(port, w, string(binary.BigEndian.AppendUint32(nil, i))); err != nil {
			t.Fatal(err)
		}
	}
	var read uint32
	for more := true; more; {
		more = port.Read(time.Now(), func(in *frame.In) {
			if n := binary.BigEndian.Uint32(in.Data[len(in.Data)-4:]); n != read {
				t.Fatalf("got frame %d in place of %d", n, read)
			}
			read++
		}) > 0
	}
	if err := send(port, w, "marker"); err != nil {
		t.Fatal(err)
	}
	late := len(await(t, port, "marker")) - 1
	if lost := overflows(port); read < cells || int(read)+late+lost != cells+extra {
		t.Errorf("%d frames arrived and %d were counted as lost", int(read)+late, lost)
	}
}

func TestAPacketCostsNoAllocation(t *testing.T) {
	port, read := open(t), 0
	var out []frame.Out
	for _, w := range []frame.Wrapping{
		labelled(link(t)),
		frame.Routed(endpoint("127.0.0.1:50000"), endpoint("127.0.0.1:4784"), 0),
		frame.Routed(endpoint("[::1]:50000"), endpoint("[::1]:4784"), 0),
	} {
		out = append(out, frame.Out{Data: w.Append(nil, nil), Exit: w.Exit}, frame.Out{Data: w.Append(nil, make([]byte, 200)), Exit: w.Exit})
	}
	count, deadline := func(*frame.In) { read++ }, time.Now().Add(time.Minute)
	allocations := testing.AllocsPerRun(20, func() {
		port.Write(out)
		for read = 0; read < len(out) && time.Now().Before(deadline); {
			port.Wait(time.Millisecond, true)
			port.Read(time.Now(), count)
		}
	})
	if allocations > 0 || read != len(out) {
		t.Errorf("%v allocations for %d of %d packets", allocations, read, len(out))
	}
}

// stayOnOneCore keeps the frames that the test sends in order, since each core has its own queue.
func stayOnOneCore(t *testing.T) {
	t.Helper()
	runtime.LockOSThread() // The thread ends with the test.
	var allowed, one unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		t.Fatal(err)
	}
	for core := 0; one.Count() == 0; core++ {
		if allowed.IsSet(core) {
			one.Set(core)
		}
	}
	if err := unix.SchedSetaffinity(0, &one); err != nil {
		t.Fatal(err)
	}
}

func overflows(port *Port) int { return int(port.receiver.drops.Of(drop.QueueOverflow)) }
