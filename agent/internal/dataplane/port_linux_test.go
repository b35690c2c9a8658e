package dataplane

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func TestMain(m *testing.M) { nstest.Main(m) }

var endpoint = netip.MustParseAddrPort

func open(t *testing.T) *Port {
	t.Helper()
	port, err := Open(Ports{LSP: []uint16{3784}, Channels: []mpls.Channel{mpls.ChannelBFD}, Routed: []uint16{3784, 4784}, L2TP: true, Busy: true}, new(drop.Counters))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(port.Close)
	return port
}

// link returns the way to the other end of a new link.
func link(t *testing.T) frame.Neighbour {
	t.Helper()
	near, far := nstest.Veth(t, "near", "far")
	return frame.Neighbour{Ifindex: int32(near.Attrs().Index), To: frame.Address(far.Attrs().HardwareAddr)}
}

func send(port *Port, w frame.Wrapping, payload string) error {
	out := []frame.Out{{Data: w.Append(nil, []byte(payload)), Exit: w.Exit}}
	port.Write(out)
	return out[0].Err
}

// await reads until a frame ends in the payload, and returns all that it read.
func await(t *testing.T, port *Port, payload string) (all []frame.In) {
	t.Helper()
	for deadline, found := time.Now().Add(time.Minute), false; !found; {
		if time.Now().After(deadline) {
			t.Fatalf("%q did not arrive", payload)
		}
		port.Wait(time.Second, true)
		port.Read(time.Now(), func(in *frame.In) {
			copied := *in
			copied.Data = slices.Clone(in.Data)
			all = append(all, copied)
			found = found || string(in.Data[max(0, len(in.Data)-len(payload)):]) == payload
		})
	}
	return all
}

func TestTheFilterTakesOnlyOAMThatEndsHere(t *testing.T) {
	near, far := nstest.Veth(t, "near", "far")
	port := open(t)
	local := map[mpls.Label]frame.Use{100: frame.ForLSP}
	for i := range mpls.Label(5000) {
		local[10000+7*i] = frame.ForLSP
	}
	if err := port.SetLocal(&frame.Local{Labels: local}); err != nil {
		t.Fatal(err)
	}
	next := frame.Neighbour{Ifindex: int32(near.Attrs().Index), To: frame.Address(far.Attrs().HardwareAddr)}
	along := func(to string, labels ...mpls.Label) frame.Wrapping {
		from := endpoint("192.0.2.1:50000")
		if endpoint(to).Addr().Is6() {
			from = endpoint("[2001:db8::1]:50000")
		}
		return frame.Labelled(from, endpoint(to), frame.Push{Labels: labels}, next)
	}
	channel := func(c mpls.Channel, label mpls.Label) frame.Wrapping {
		return frame.Channelled(c, netip.Addr{}, frame.Push{Labels: mpls.Stack{label}}, next)
	}
	expiring, stray := along("127.0.0.1:3784", 200), along("127.0.0.1:3784", 100)
	expiring.Lead = expiring.Lead[:3] + "\x01"
	stray.Exit.To = frame.Address([]byte{2, 0, 0, 0, 0, 9})

	for name, c := range map[string]struct {
		wrapping frame.Wrapping
		taken    bool
	}{
		"after PHP":               {along("127.1.2.3:3784"), true},
		"after PHP, ::1":          {along("[::1]:3784"), true},
		"explicit null, mapped":   {along("[::ffff:127.0.0.1]:3784", 2), true},
		"dummy prefix":            {along("[100:0:0:1::1]:3784", 100), true},
		"the last of many labels": {along("127.0.0.1:3784", 10000+7*4999), true},
		"the deepest stack":       {along("127.0.0.1:3784", slices.Repeat(mpls.Stack{100}, mpls.MaxDepth)...), true},
		"expiring in transit":     {expiring, true},
		"a channel":               {channel(mpls.ChannelBFD, 100), true},
		"a channel in transit":    {channel(mpls.ChannelBFD, 200), false},
		"another channel":         {channel(0x0025, 100), false},
		"in transit":              {along("127.0.0.1:3784", 200, 100), false},
		"a customer's IPv4":       {along("198.18.0.1:3784", 100), false},
		"a customer's IPv6":       {along("[2001:db8::2]:3784", 100), false},
		"IPv6 beside the ranges":  {along("[::2]:3784"), false},
		"routed through us":       {along("198.18.0.1:4784"), false},
		"another port":            {along("127.0.0.1:3503", 100), false},
		"for another station":     {stray, false},
	} {
		// The marker follows on the same socket, so the frame has been judged.
		marker := along("127.0.0.1:3784", slices.Repeat(mpls.Stack{100}, min(1, len(c.wrapping.Lead)))...)
		if c.wrapping.Lead == "" && c.wrapping.IP.Dst.Is6() {
			marker = along("[::1]:3784")
		}
		out := []frame.Out{
			{Data: c.wrapping.Append(nil, []byte(name)), Exit: c.wrapping.Exit},
			{Data: marker.Append(nil, []byte("marker")), Exit: marker.Exit},
		}
		if port.Write(out); out[0].Err != nil || out[1].Err != nil {
			t.Fatalf("%s: %v, %v", name, out[0].Err, out[1].Err)
		}
		got := await(t, port, "marker")
		if len(got) == 1 && c.taken {
			got = append(await(t, port, name), got...)
		}
		if taken := len(got) > 1; taken != c.taken {
			t.Errorf("%s: taken is %v", name, taken)
		} else if in := got[0]; taken && (!slices.Equal(in.Data, out[0].Data) || in.Routed || in.Labelled != (c.wrapping.Lead != "") || int(in.Ifindex) != far.Attrs().Index) {
			t.Errorf("%s: got %+v", name, in)
		}
	}
}

func TestFramesWithTheMulticastEtherTypeAreTaken(t *testing.T) {
	next := link(t)
	next.To = frame.Address([]byte{0x01, 0x00, 0x5e, 0x80, 0x00, 100})
	port := open(t)
	nstest.Must(t, port.SetLocal(&frame.Local{Labels: map[mpls.Label]frame.Use{100: frame.ForTree}}))
	w := frame.Labelled(endpoint("192.0.2.1:50000"), endpoint("127.0.0.1:3784"), frame.Push{Labels: mpls.Stack{100}}, next)
	w.Exit.EtherType = mpls.MulticastEtherType
	nstest.Must(t, send(port, w, "on a tree"))
	if in := await(t, port, "on a tree")[0]; !in.Labelled || !in.Multicast {
		t.Errorf("got %+v", in)
	}
}

func TestFramesThatTheKernelPathHasTakenAreLeftAlone(t *testing.T) {
	next := link(t)
	port := open(t)
	for _, w := range []frame.Wrapping{
		frame.Labelled(inner, innerTo, frame.Push{Labels: mpls.Stack{0}}, next),
		frame.Labelled(inner, innerTo, frame.Push{}, next),
		frame.Labelled(endpoint("[2001:db8::1]:50000"), endpoint("[::1]:3784"), frame.Push{}, next),
	} {
		// A mark survives a veth pair within one namespace.
		for _, mark := range []int{TakenMark, TakenMark + 1} {
			err := unix.SetsockoptInt(port.sender.fds[toNeighbour], unix.SOL_SOCKET, unix.SO_MARK, mark)
			if err := errors.Join(err, send(port, w, strconv.Itoa(mark))); err != nil {
				t.Fatal(err)
			}
		}
		if got := await(t, port, strconv.Itoa(TakenMark+1)); len(got) != 1 {
			t.Errorf("EtherType %#x: got %d frames", w.Exit.EtherType, len(got))
		}
	}
}

func TestRoutedPacketsArriveWholeWhileAnotherProgramHoldsThePort(t *testing.T) {
	other, err := net.ListenPacket("udp", ":4784")
	if err != nil {
		t.Fatal(err)
	}
	defer other.Close()
	port := open(t)
	for _, w := range []frame.Wrapping{
		frame.Routed(endpoint("127.0.0.1:50000"), endpoint("127.0.0.2:4784"), 0),
		frame.Routed(endpoint("[::1]:50000"), endpoint("[::1]:4784"), 1),
	} {
		w.IP.TTL, w.IP.TOS = 77, 0
		if err := send(port, w, "payload"); err != nil {
			t.Fatal(err)
		}
		got := await(t, port, "payload")
		var a frame.Arrival
		if err := a.Unwrap(&got[0], new(frame.Local)); err != nil || len(got) != 1 || a.IP != w.IP || !got[0].Routed || got[0].Ifindex != 1 {
			t.Errorf("got %+v as %+v: %v", got, a.IP, err)
		}
	}
}

func TestOneFailedFrameDoesNotHoldUpItsBatch(t *testing.T) {
	near, _ := nstest.Veth(t, "near", "far")
	if err := netlink.LinkSetDown(near); err != nil {
		t.Fatal(err)
	}
	port := open(t)
	var out []frame.Out
	from := endpoint("127.0.0.1:50000")
	for _, w := range []frame.Wrapping{
		frame.Routed(from, endpoint("192.0.2.1:4784"), 0),
		frame.Labelled(from, endpoint("127.0.0.1:3784"), frame.Push{}, frame.Neighbour{Ifindex: int32(near.Attrs().Index)}),
		frame.Routed(from, endpoint("127.0.0.1:4784"), 0),
	} {
		out = append(out, frame.Out{Data: w.Append(nil, []byte("payload")), Exit: w.Exit})
	}
	port.Write(out)
	if !errors.Is(out[0].Err, unix.ENETUNREACH) || !errors.Is(out[1].Err, unix.ENETDOWN) || out[2].Err != nil {
		t.Errorf("got %v, %v, %v", out[0].Err, out[1].Err, out[2].Err)
	}
	await(t, port, "payload")
}

func TestAFrameIsAsOldAsTheKernelSays(t *testing.T) {
	port, witness := open(t), open(t)
	stamped := func(w frame.Wrapping) bool {
		before := time.Now()
		if err := send(port, w, "payload"); err != nil {
			t.Fatal(err)
		}
		await(t, witness, "payload")
		queued := time.Now()
		var arrived time.Time
		port.Read(queued, func(in *frame.In) { arrived = queued.Add(-in.Age) })
		return arrived.After(before) && arrived.Before(queued)
	}
	for from, w := range map[string]frame.Wrapping{
		"queue": frame.Routed(endpoint("127.0.0.1:50000"), endpoint("127.0.0.1:4784"), 0),
		"ring":  labelled(link(t)),
	} {
		// The kernel turns timestamps on in the background, and until then stamps
		// a frame when it is read.
		for deadline := time.Now().Add(time.Minute); !stamped(w); {
			if time.Now().After(deadline) {
				t.Fatalf("no frame from the %s was stamped between its sending and its reading", from)
			}
		}
	}
}

func TestAStepOfTheWallClockMakesNoAgeImpossible(t *testing.T) {
	now := time.Now()
	c := clock{now: now, oldest: time.Second}
	if age := c.age(now.Add(-time.Hour).UnixNano()); age != time.Second {
		t.Errorf("after a step forward the age is %v", age)
	}
	if age := c.age(now.Add(time.Hour).UnixNano()); age > 0 || age < -time.Since(now) {
		t.Errorf("after a step back the age is %v", age)
	}
}

func TestCoverHoldsEveryLabelAndSkipsTheWidestGaps(t *testing.T) {
	for _, apart := range []mpls.Label{maxRanges, 10 * maxRanges} {
		set := []mpls.Label{mpls.MaxLabel}
		for i := range apart {
			set = append(set, 16+3*i)
		}
		ranges := cover(set, maxRanges)
		holds := func(l mpls.Label) bool {
			return slices.ContainsFunc(ranges, func(r span) bool { return r.first <= uint32(l) && uint32(l) <= r.last })
		}
		for _, label := range set {
			if !holds(label) {
				t.Fatalf("label %d is left out", label)
			}
		}
		if len(ranges) != maxRanges || holds(5000) {
			t.Errorf("the ranges are %v", ranges)
		}
	}
}

func TestOnlyOAMIsTakenOutOfATunnel(t *testing.T) {
	port, local := open(t), &frame.Local{Labels: map[mpls.Label]frame.Use{100: frame.ForLSP}, InUDP: true}
	if err := port.SetLocal(local); err != nil {
		t.Fatal(err)
	}
	for _, end := range []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()} {
		var out []frame.Out
		for _, to := range []string{"198.18.0.1:3784", "127.0.0.1:3784"} {
			w := frame.Labelled(endpoint("192.0.2.1:50000"), endpoint(to), frame.Push{Labels: mpls.Stack{100}}, frame.Neighbour{TunnelFrom: end, TunnelTo: end})
			out = append(out, frame.Out{Data: w.Append(nil, []byte(to)), Exit: w.Exit})
		}
		port.Write(out)
		got := await(t, port, "127.0.0.1:3784")
		var a frame.Arrival
		if err := a.Unwrap(&got[0], local); err != nil || len(got) != 1 || a.Routed || a.Innermost() != 100 {
			t.Errorf("got %d frames, the first %+v: %v", len(got), a, err)
		}
		if err := a.Unwrap(&got[0], new(frame.Local)); !errors.Is(err, drop.Tunnel) {
			t.Errorf("where no tunnel is allowed: %v", err)
		}
	}
}
