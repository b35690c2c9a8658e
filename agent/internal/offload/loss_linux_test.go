package offload

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/frametest"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/loss"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/linkend"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

// numbered is an encapsulation whose packets have a number: by NULL, or else in a trailer.
type numbered struct {
	encapsulation
	null bool
	// padding is what a link adds to a short frame.
	padding int
}

func numberedEncapsulations(arrival int32) map[string]numbered {
	plain := encapsulations(arrival)
	end := &linkend.End{Link: linkend.IDOf("a-z"), Node: "z", Interface: "eth0"}
	onLink := engine.Accept{Key: engine.LinkKey(arrival, end.Link), Via: engine.ViaLink}
	plain["link"] = encapsulation{fsm.Active, frame.OnLink(end, frame.Neighbour{}), onLink, nil, -1}

	from, oam := netip.MustParseAddrPort("192.0.2.2:50000"), netip.MustParseAddrPort("127.0.0.9:3784")
	tunnel := frame.Neighbour{TunnelFrom: from.Addr(), TunnelTo: netip.MustParseAddr("192.0.2.1")}
	inUDP, wireInUDP := plain["LSP"], plain["pseudowire"]
	inUDP.peer, inUDP.ipv4At = frame.Labelled(from, oam, frame.Push{Labels: mpls.Stack{lsp}}, tunnel), 0
	raw := vccv.Channel{CC: vccv.InBand, CV: vccv.Raw, Wire: vccv.Wire{ControlWord: true}}
	wireInUDP.peer = frame.InPseudowire(raw, from, oam, pw, frame.Push{}, tunnel)
	plain["LSP in UDP"], plain["pseudowire in UDP"] = inUDP, wireInUDP

	all := map[string]numbered{"short pseudowire, NULL": {plain["pseudowire"], true, 6}}
	for name, c := range plain {
		all[name+", trailer"] = numbered{encapsulation: c}
		if c.key == nil {
			all[name+", NULL"] = numbered{encapsulation: c, null: true}
		}
	}
	return all
}

// frame builds a whole frame around a number, so its checksums owe nothing to the code under test.
func (c *numbered) frame(state bfd.State, number uint32) ([]byte, frame.Place) {
	p, body := c.packet(state, 0)
	at := bfd.SequenceAt
	if c.null {
		body = append(bfd.AppendNull(body), c.peer.Trail...)
	} else {
		body = p.AppendTrailer(append(body, c.peer.Trail...))
		at = len(body) - bfd.NumberSize
	}
	binary.BigEndian.PutUint32(body[at:], number)
	data := c.peer.AppendBody(nil, body)
	return append(data, make([]byte, c.padding)...), c.peer.PlaceOf(data, body, at)
}

// saying returns the frames that bring a session Up with the first number, and then one for each of the others.
func (c *numbered) saying(link netlink.Link, numbers ...uint32) []arrival {
	first, _ := c.frame(bfd.Init, numbers[0])
	all := []arrival{c.arrives(link, first)}
	for _, number := range numbers {
		data, _ := c.frame(bfd.Up, number)
		all = append(all, c.arrives(link, data))
	}
	return all
}

// mangled returns consecutive numbers that wrap, of which some are dropped, repeated or late.
func mangled(random *rand.Rand) (numbers []uint32, dropped int) {
	const first, sent = math.MaxUint32 - 40, 120
	numbers = []uint32{first}
	var late []uint32
	for i := range uint32(sent) {
		number := first + 1 + i
		switch random.IntN(8) {
		case 0:
			dropped++
		case 1:
			numbers = append(numbers, number, number)
		case 2:
			late = append(late, number)
		default:
			numbers = append(numbers, number)
		}
		if i%20 == 19 {
			numbers, late = append(numbers, late...), nil
		}
	}
	return append(numbers, sent-40), dropped
}

func TestBothPathsCountJustThePacketsThatWereDropped(t *testing.T) {
	near, _ := nstest.Veth(t, "near", "other")
	k := open(t)
	k.Prepare(1, []int32{ifindex(near)})
	sides := map[string]*side{"sockets": newSide(t, nil), "kernel": newSide(t, k)}
	random := rand.New(rand.NewPCG(9978, 0))
	for name, c := range numberedEncapsulations(ifindex(near)) {
		numbers, dropped := mangled(random)
		for path, s := range sides {
			got, taken := s.tryAll(t, &c.encapsulation, near, c.saying(near, numbers...)...)
			if want := fmt.Sprintf("; %d numbers, %d lost", 122-dropped, dropped); !strings.HasSuffix(got, want) || taken != (path == "kernel") {
				t.Errorf("%s on %s: want %q, and the kernel took the last: %v\n%s", name, path, want, taken, got)
			}
		}
	}
}

func TestBothPathsMakeTheSameOfAnyNumbers(t *testing.T) {
	near, _ := nstest.Veth(t, "near", "other")
	k := open(t)
	k.Prepare(1, []int32{ifindex(near)})
	sockets, kernel := newSide(t, nil), newSide(t, k)
	c := numberedEncapsulations(ifindex(near))["LSP, NULL"]
	steps := []int32{1, 1, 2, -1, -5, loss.Window - 1, loss.Window, -loss.Window + 1, -loss.Window, loss.Reach, loss.Reach + 1, -1<<16 + 1, -1 << 16, 1 << 30}
	random := rand.New(rand.NewPCG(9978, 0))
	for range 100 {
		numbers := []uint32{math.MaxUint32 - random.Uint32N(3)}
		for range 8 {
			numbers = append(numbers, numbers[len(numbers)-1]+uint32(steps[random.IntN(len(steps))]))
		}
		want, _ := sockets.tryAll(t, &c.encapsulation, near, c.saying(near, numbers...)...)
		if got, taken := kernel.tryAll(t, &c.encapsulation, near, c.saying(near, numbers...)...); got != want || !taken {
			t.Fatalf("%v: the kernel took the last: %v\nwith it    %s\nwithout it %s", numbers, taken, got, want)
		}
	}
}

func TestBothPathsMakeTheSameOfEveryNumberedFrame(t *testing.T) {
	near, other := nstest.Veth(t, "near", "other")
	k := open(t)
	k.Prepare(1, []int32{ifindex(near), ifindex(other)})
	sockets, kernel := newSide(t, nil), newSide(t, k)
	for _, name := range []string{"LSP, NULL", "password, trailer", "link, NULL"} {
		c := numberedEncapsulations(ifindex(near))[name]
		frames := c.saying(near, 70000, 70002)
		for a, mustTake := range c.variations(frames[2], other) {
			want, _ := sockets.tryAll(t, &c.encapsulation, near, frames[0], frames[1], a)
			got, taken := kernel.tryAll(t, &c.encapsulation, near, frames[0], frames[1], a)
			if got != want || mustTake && !taken {
				t.Fatalf("%s: the kernel took %x: %v\nwith it    %s\nwithout it %s", name, a.data, taken, got, want)
			}
		}
	}
}

func TestTheKernelNumbersItsFramesAndMendsTheirChecksums(t *testing.T) {
	const first, count = math.MaxUint32 - 3, 8
	k := open(t)
	near, far := nstest.Veth(t, "near", "far")
	theirs := packetSocket(t, far)
	for name, c := range numberedEncapsulations(0) {
		data, place := c.frame(bfd.Up, first)
		w := repeating(near, far, mpls.EtherType, data, ms)
		w.Numbered, w.Number = place, first
		at := arm(t, k, w, nil)
		await(t, "frames are sent", func() bool { return k.Peek(at).Sent >= count })
		progress := k.Disarm(at)
		var frames [][]byte
		await(t, "all have arrived", func() bool {
			frames = append(frames, received(theirs)...)
			return len(frames) == int(progress.Sent)
		})
		for i, got := range frames {
			if want, _ := c.frame(bfd.Up, first+1+uint32(i)); string(got) != string(want) {
				t.Fatalf("%s: frame %d is\n%x, want\n%x", name, i, got, want)
			}
		}
		if progress.Number != first+progress.Sent {
			t.Errorf("%s: %+v", name, progress)
		}
	}
}

func TestAFrameThatCannotLeaveUsesNoNumber(t *testing.T) {
	k := open(t)
	near, far := nstest.Veth(t, "near", "far")
	w := repeating(near, far, mpls.EtherType, labelled(0), ms)
	w.Out.Exit.Ifindex = 9999
	w.Numbered, w.Number = frame.Place{At: 44}, 7
	at := arm(t, k, w, nil)
	await(t, "sending fails", func() bool { return k.Peek(at).Failed > 3 })
	if progress := k.Disarm(at); progress.Number != 7 {
		t.Errorf("%+v", progress)
	}
}

func TestAFrameThatTheQueueDropsUsesItsNumber(t *testing.T) {
	k := open(t)
	near, far := nstest.Veth(t, "near", "far")
	nstest.Must(t, netlink.QdiscAdd(&netlink.Tbf{ // No frame fits its queue.
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: near.Attrs().Index, Parent: netlink.HANDLE_ROOT},
		Rate:       1000, Buffer: 1 << 24, Limit: 1,
	}))
	w := repeating(near, far, mpls.EtherType, labelled(0), ms)
	w.Numbered, w.Number = frame.Place{At: 44}, 7
	at := arm(t, k, w, nil)
	await(t, "frames are dropped", func() bool { return k.Peek(at).Failed > 3 })
	if progress := k.Disarm(at); progress.Sent != 0 || progress.Number != 7+progress.Failed {
		t.Errorf("%+v", progress)
	}
}

// heard returns when any slot last heard its peer.
func (k *Kernel) heard() (last int64) {
	for _, p := range k.slots.pages {
		for i := range p.slots {
			last = max(last, p.slots[i].heard.Load())
		}
	}
	return last
}

func TestTheKernelHearsAPeerThatNumbersAnotherWay(t *testing.T) {
	near, other := nstest.Veth(t, "near", "other")
	k := open(t)
	k.Prepare(1, []int32{ifindex(near), ifindex(other)})
	s := newSide(t, k)
	frozen := &side{kernel: k, Engine: s.Engine, port: frametest.NewPort(nil)} // Nothing reads that port.
	for name, c := range numberedEncapsulations(ifindex(near)) {
		if c.null && c.padding == 0 {
			continue // It is tried along with its trailer.
		}
		ways := []string{"plain", "trailer"}
		if c.key == nil {
			ways = append(ways, "NULL")
		}
		says := func(way string, state bfd.State) []byte {
			c.null = way == "NULL"
			data, _ := c.frame(state, 7)
			if data = data[:len(data)-c.padding]; way == "plain" {
				data = c.says(near, state).data
			}
			if c.padding > 0 {
				data = append(data, make([]byte, 46-len(data))...)
			}
			return data
		}
		for _, old := range ways {
			s.begin(&c.encapsulation, near)
			for _, state := range []bfd.State{bfd.Init, bfd.Up} {
				s.offer(t, c.arrives(near, says(old, state)), c.peer.Exit.EtherType == 0)
			}
			for _, way := range ways {
				hears := func(link netlink.Link, state bfd.State) bool {
					before := k.heard()
					if frozen.offer(t, c.arrives(link, says(way, state)), false) && way != old {
						t.Errorf("%s, %s to %s: the frame is kept from the agent", name, old, way)
					}
					return k.heard() > before
				}
				if !hears(near, bfd.Up) {
					t.Errorf("%s, %s to %s: the peer is not heard", name, old, way)
				}
				if hears(other, bfd.Up) || c.role != fsm.Tail && hears(near, bfd.Down) {
					t.Errorf("%s, %s to %s: another interface or another packet is heard", name, old, way)
				}
			}
			s.Remove(s.session)
			s.settle()
		}
	}
}
