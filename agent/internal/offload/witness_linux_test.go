package offload

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

var labelledProtocol = binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, mpls.EtherType))

// packetSocket sends and receives labelled frames on a link, as the stack has them.
func packetSocket(t *testing.T, l netlink.Link) int {
	t.Helper()
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
	nstest.Must(t, err)
	t.Cleanup(func() { unix.Close(fd) })
	nstest.Must(t, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: labelledProtocol, Ifindex: l.Attrs().Index}))
	return fd
}

// received takes all that a socket has.
func received(fd int) (frames [][]byte) {
	for {
		b := make([]byte, maxOut)
		n, _, err := unix.Recvfrom(fd, b, 0)
		if err != nil {
			return frames
		}
		frames = append(frames, b[:n])
	}
}

func TestTheWitnessTakesJustTheFrameThatASlotWouldSend(t *testing.T) {
	k := open(t)
	near, far := nstest.Veth(t, "near", "far")
	ours, theirs := packetSocket(t, near), packetSocket(t, far)
	out := &repeating(near, far, mpls.EtherType, labelled(1), ms).Out
	sending := func(data []byte, to frame.Address) func() {
		return func() {
			address := &unix.SockaddrLinklayer{Protocol: labelledProtocol, Ifindex: near.Attrs().Index, Halen: uint8(len(to))}
			copy(address.Addr[:], to)
			nstest.Must(t, unix.Sendto(ours, data, 0, address))
		}
	}
	await(t, "the program is attached", func() bool { return k.Witness(out, func() {}) == frame.SentDifferently })

	if obstacle := k.Witness(out, sending(out.Data, out.Exit.To)); obstacle != 0 {
		t.Errorf("the same frame: %v", obstacle)
	}
	for name, send := range map[string]func(){
		"other bytes":       sending(labelled(2), out.Exit.To),
		"a longer frame":    sending(append(labelled(1), 0), out.Exit.To),
		"another neighbour": sending(out.Data, "\xff\xff\xff\xff\xff\xff"),
	} {
		if obstacle := k.Witness(out, send); obstacle != frame.SentDifferently {
			t.Errorf("%s: %q", name, obstacle)
		}
	}
	sending(labelled(3), out.Exit.To)()
	var arrived [][]byte
	await(t, "the last frame arrives", func() bool {
		arrived = append(arrived, received(theirs)...)
		return slices.ContainsFunc(arrived, func(b []byte) bool { return slices.Equal(b, labelled(3)) })
	})
	if len(arrived) != 4 {
		t.Errorf("%d frames arrived, and not the 4 that differ", len(arrived))
	}
}

func TestASlotPassesOneFrameOnWhenAsked(t *testing.T) {
	k := open(t)
	near, far := nstest.Veth(t, "near", "far")
	at := arm(t, k, &frame.Watch{DetectionTime: time.Hour}, &frame.In{Data: labelled(2), Labelled: true, Ifindex: ifindex(near)})
	stack := packetSocket(t, near)
	arm(t, k, repeating(far, near, mpls.EtherType, labelled(2), 3*ms), nil)
	for _, asked := range []int{0, 1, 0} {
		if asked > 0 {
			k.Pass(at)
		}
		before := k.Peek(at).Received
		await(t, "more frames come", func() bool { return k.Peek(at).Received > before+10 })
		if passed := len(received(stack)); passed != asked || k.Peek(at).Passing {
			t.Errorf("%d frames were asked for, and %d passed", asked, passed)
		}
	}
}

func TestARunsWitnessIsRemovedWithItsRemains(t *testing.T) {
	near, far := nstest.Veth(t, "near", "far")
	k := load(t, time.Hour, nil)
	w := repeating(near, far, mpls.EtherType, labelled(1), 3*ms)
	await(t, "the program is attached", func() bool { return k.Witness(&w.Out, func() {}) == frame.SentDifferently })
	arm(t, k, w, nil)
	nstest.Must(t, k.Leave())
	remains, err := FindRemains(t.Name())
	nstest.Must(t, err)
	nstest.Must(t, remains.Remove())
	if attached, _, err := programsOn(leaving(ifindex(near))); err != nil || len(attached) > 0 {
		t.Errorf("programs %v are left (%v)", attached, err)
	}
}
