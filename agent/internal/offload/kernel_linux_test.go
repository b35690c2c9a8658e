package offload

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

const ms = time.Millisecond

func ifindex(l netlink.Link) int32 { return int32(l.Attrs().Index) }

// labelled returns a frame that differs with n.
func labelled(n int) []byte {
	return binary.BigEndian.AppendUint32(append([]byte{0, 1, 1, 255}, make([]byte, 40)...), uint32(n))
}

// repeating returns a watch that sends a frame across a link.
func repeating(from, to netlink.Link, etherType uint16, data []byte, gap time.Duration) *frame.Watch {
	exit := frame.Exit{Ifindex: ifindex(from), EtherType: etherType, To: frame.Address(to.Attrs().HardwareAddr), From: frame.MAC(from.Attrs().HardwareAddr)}
	return &frame.Watch{Out: frame.Out{Data: data, Exit: exit}, Gap: gap, Spread: gap / 3}
}

// arm takes a slot, which also expects a frame if one is given.
func arm(t *testing.T, k *Kernel, w *frame.Watch, in *frame.In) frame.Slot {
	t.Helper()
	var at frame.Slot
	var obstacle frame.Obstacle
	await(t, "there is a slot", func() bool { at, obstacle = k.Take(w.Out.Exit.EtherType); return obstacle == 0 })
	await(t, "the frame is expected", func() bool { return in == nil || k.Expect(at, in, false) == 0 })
	if w.Heard == 0 {
		w.Heard = k.now()
	}
	if obstacle := k.Arm(at, w); obstacle != 0 {
		t.Fatal(obstacle)
	}
	k.Tend(k.now())
	return at
}

func sentOn(t *testing.T, l netlink.Link) uint64 {
	t.Helper()
	l, err := netlink.LinkByIndex(l.Attrs().Index)
	nstest.Must(t, err)
	return l.Attrs().Statistics.TxPackets
}

func TestFramesLeaveWithTheirOwnProtocolAndWithJitter(t *testing.T) {
	k := open(t)
	near, far := nstest.Veth(t, "near", "far")
	all := int(binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL}))
	tap, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
	nstest.Must(t, err)
	defer unix.Close(tap)
	nstest.Must(t, unix.Bind(tap, &unix.SockaddrLinklayer{Protocol: uint16(all), Ifindex: near.Attrs().Index}))

	const gap = 15 * ms
	var slots []frame.Slot
	for i, etherType := range etherTypes {
		slots = append(slots, arm(t, k, repeating(near, far, etherType, labelled(i), gap), nil))
	}
	for seen, b := map[uint16]bool{}, make([]byte, 256); len(seen) < laneCount; {
		n, from, err := unix.Recvfrom(tap, b, 0)
		if err != nil || n != ethernetSize+len(labelled(0)) {
			continue
		}
		protocol, etherType := binary.NativeEndian.AppendUint16(nil, from.(*unix.SockaddrLinklayer).Protocol), etherTypes[b[n-1]]
		want := slices.Concat(far.Attrs().HardwareAddr, near.Attrs().HardwareAddr, binary.BigEndian.AppendUint16(nil, etherType), labelled(int(b[n-1])))
		if seen[etherType] = true; !bytes.Equal(b[:n], want) || !bytes.Equal(protocol, want[12:14]) {
			t.Fatalf("%x left as protocol %x, want %x", b[:n], protocol, want)
		}
	}

	waits := map[time.Duration]bool{}
	for len(waits) < 10 {
		await(t, "a frame is sent", func() bool { return k.Peek(slots[0]).Sent > 0 })
		p := k.Disarm(slots[0])
		if waits[p.Due-p.SentAt] = true; p.Due-p.SentAt < gap || p.Due-p.SentAt > gap+gap/3-Tick {
			t.Fatalf("the next frame is due after %v", p.Due-p.SentAt)
		}
		k.Arm(slots[0], repeating(near, far, mpls.EtherType, labelled(0), gap))
	}
}

func TestThousandsOfFramesThatAreDueAtOnceAreAllSent(t *testing.T) {
	k := open(t)
	near, far := nstest.Veth(t, "near", "far")
	var slots []frame.Slot
	for i := range 3 * pageSlots {
		w := repeating(near, far, mpls.EtherType, labelled(i), time.Hour)
		w.Due = k.now().Truncate(100*ms) + 100*ms
		slots = append(slots, arm(t, k, w, nil))
	}
	await(t, "each was sent once", func() bool {
		return !slices.ContainsFunc(slots, func(at frame.Slot) bool { p := k.Peek(at); return p.Sent+p.Failed != 1 })
	})
}

func TestASlotThatHearsNothingLapsesAndFallsSilent(t *testing.T) {
	k := open(t)
	near, far := nstest.Veth(t, "near", "far")
	peer := arm(t, k, repeating(far, near, mpls.EtherType, labelled(2), 3*ms), nil)
	w := repeating(near, far, mpls.EtherType, labelled(1), 3*ms)
	w.DetectionTime = time.Second
	at := arm(t, k, w, &frame.In{Data: labelled(2), Labelled: true, Ifindex: ifindex(near)})
	await(t, "it has outlived its first deadline", func() bool { return k.Peek(at).Heard > w.Heard+w.DetectionTime })

	k.Disarm(peer)
	await(t, "it lapses", func() bool { return k.Peek(at).Lapsed })
	lapsed := k.Peek(at)
	if k.now() < lapsed.Heard+w.DetectionTime {
		t.Fatal("it lapsed early")
	}
	var silent []frame.Slot
	if k.Silent(k.now(), func(at frame.Slot) { silent = append(silent, at) }); !slices.Equal(silent, []frame.Slot{at}) {
		t.Fatalf("slots %v are named as silent, want %v", silent, at)
	}
	k.Arm(peer, repeating(far, near, mpls.EtherType, labelled(2), 3*ms))
	await(t, "the peer has sent again", func() bool { return k.Peek(peer).Sent > 20 })
	if p := k.Peek(at); p != lapsed {
		t.Errorf("it went on from %+v to %+v", lapsed, p)
	}
}

func TestWhatIsLeftRunsForItsLeaseAndCanBeRemoved(t *testing.T) {
	near, far := nstest.Veth(t, "near", "far")
	leave := func(lease time.Duration, before Remains) Remains {
		k := load(t, lease, before)
		w := repeating(near, far, mpls.EtherType, labelled(1), 3*ms)
		w.DetectionTime = time.Hour
		arm(t, k, w, &frame.In{Data: labelled(2), Labelled: true, Ifindex: ifindex(near)})
		nstest.Must(t, k.Leave())
		all, err := FindRemains(t.Name())
		nstest.Must(t, err)
		return slices.DeleteFunc(all, func(r run) bool { return before.has(r.program) })
	}
	brief := leave(50*ms, nil)
	await(t, "the lease ends", func() bool { return !brief.Running() })
	lasting := leave(time.Hour, brief)
	sent := sentOn(t, near)
	await(t, "frames go on", func() bool { return lasting.Running() && sentOn(t, near) > sent+20 })

	for _, step := range []struct {
		remove Remains
		want   []ebpf.ProgramID
	}{{nil, []ebpf.ProgramID{lasting[0].program, brief[0].program}}, {brief, []ebpf.ProgramID{lasting[0].program}}, {lasting, nil}} {
		nstest.Must(t, step.remove.Remove())
		attached, _, err := programsOn(arriving(ifindex(near)))
		nstest.Must(t, err)
		if left, err := FindRemains(t.Name()); err != nil || len(left) != len(step.want) || !slices.Equal(attached, step.want) {
			t.Fatalf("%d runs remain (%v) with programs %v, want %v", len(left), err, attached, step.want)
		}
	}
}

func TestAClockThatIsSetDownIsNoticedAndStartedAgain(t *testing.T) {
	k := open(t)
	near, far := nstest.Veth(t, "near", "far")
	at := arm(t, k, repeating(near, far, mpls.EtherType, labelled(1), 3*ms), nil)
	ticking := func() bool { _, ticking := k.Tend(k.now()); return ticking }
	nstest.Must(t, netlink.LinkSetDown(k.run.clock))
	await(t, "it is noticed", func() bool { return !ticking() })
	sent := k.Peek(at).Sent
	nstest.Must(t, netlink.LinkSetUp(k.run.clock))
	await(t, "frames go again", func() bool { return ticking() && k.Peek(at).Sent > sent })
}

func TestAClockWithoutItsQdiscStandsUntilThatIsPutBack(t *testing.T) {
	k := open(t)
	near, far := nstest.Veth(t, "near", "far")
	at := arm(t, k, repeating(near, far, mpls.EtherType, labelled(1), 3*ms), nil)
	qdiscs, err := netlink.QdiscList(k.run.clock)
	nstest.Must(t, err)
	nstest.Must(t, netlink.QdiscDel(qdiscs[0]))
	nstest.Must(t, k.kick()) // The ticks may all have gone with the queue.
	await(t, "it has stopped itself", func() bool { return k.clock.hurried.Load() >= runaway })
	sent := k.Peek(at).Sent
	await(t, "frames go again", func() bool { k.Tend(k.now()); return k.Peek(at).Sent > sent+20 })
}

func TestAnInterfaceThatLostTheProgramGetsItAgain(t *testing.T) {
	k := open(t)
	near, _ := nstest.Veth(t, "near", "far")
	k.Prepare(1, []int32{ifindex(near)})
	nstest.Must(t, detach(arriving(ifindex(near)), k.run.program))
	k.forgetDetached()
	k.Prepare(1, []int32{ifindex(near)})
	if attached, _, err := programsOn(arriving(ifindex(near))); !slices.Contains(attached, k.run.program) {
		t.Errorf("it has programs %v (%v)", attached, err)
	}
}

func TestWhatTheProgramCannotDoIsRefused(t *testing.T) {
	k := open(t)
	near, far := nstest.Veth(t, "near", "far")
	in := frame.In{Data: labelled(1), Labelled: true, Ifindex: ifindex(near)}
	first := arm(t, k, &frame.Watch{DetectionTime: time.Hour}, &in)
	second, _ := k.Take(0)
	for want, got := range map[frame.Obstacle][]frame.Obstacle{
		frame.Ambiguous: {k.Expect(second, &in, false)},
		frame.TooLong: {
			k.Expect(second, &frame.In{Data: make([]byte, maxIn+1), Ifindex: in.Ifindex}, false),
			k.Expect(second, &frame.In{Data: make([]byte, 10*maxIn), Ifindex: in.Ifindex}, false),
			k.Arm(second, repeating(near, far, mpls.EtherType, make([]byte, maxOut-ethernetSize+1), ms)),
			k.Arm(second, repeating(near, far, mpls.EtherType, make([]byte, 10*maxOut), ms)),
		},
	} {
		if slices.ContainsFunc(got, func(o frame.Obstacle) bool { return o != want }) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	k.Disarm(first)
	if k.Release(first); k.Expect(second, &in, false) != 0 {
		t.Error("a released slot keeps its frame")
	}
	await(t, "a missing interface is given up", func() bool {
		return k.Expect(second, &frame.In{Data: in.Data, Ifindex: 9999}, false) == frame.NoProgram
	})
}
