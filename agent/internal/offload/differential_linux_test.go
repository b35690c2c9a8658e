package offload

import (
	"context"
	"encoding/binary"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/frametest"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

// Two engines get the same frames. One has only sockets, and the other gets what the
// real receiving program passes on. No timer runs out, since the intervals are long.

const (
	slow           = 10 * time.Minute
	ours, theirs   = bfd.Discriminator(0x11223344), bfd.Discriminator(0x55667788)
	lsp, tree, pw  = mpls.Label(100), mpls.Label(200), mpls.Label(300)
	verdictDropped = 2
)

// encapsulation is one way for a peer to send.
type encapsulation struct {
	role   fsm.Role
	peer   frame.Wrapping
	accept engine.Accept
	key    *bfd.Key
	// ipv4At is where the frame's first IPv4 header is, or -1.
	ipv4At int
}

func (c *encapsulation) packet(state bfd.State, flags bfd.Flags) (p bfd.Packet, encoded []byte) {
	p = bfd.Packet{State: state, Flags: flags, DetectMult: 3, MyDiscriminator: theirs, YourDiscriminator: ours, DesiredMinTx: slow, RequiredMinRx: slow}
	if c.role == fsm.Tail {
		p.State, p.Flags, p.YourDiscriminator, p.RequiredMinRx = bfd.Up, bfd.Multipoint|bfd.Demand, 0, 0
	}
	if c.key != nil {
		return p, p.AppendSigned(nil, c.key, 7)
	}
	return p, p.Append(nil)
}

func encapsulations(arrival int32) map[string]encapsulation {
	at := netip.MustParseAddrPort
	from4, to4, oam4 := at("192.0.2.2:50000"), at("192.0.2.1:3784"), at("127.0.0.9:3784")
	from6, to6, oam6 := at("[2001:db8::2]:50000"), at("[2001:db8::1]:4784"), at("[::1]:3784")
	push := func(labels ...mpls.Label) frame.Push { return frame.Push{Labels: labels} }
	next, raw := frame.Neighbour{}, vccv.Channel{CC: vccv.InBand, CV: vccv.Raw, Wire: vccv.Wire{ControlWord: true}}

	oneHop := engine.Accept{Key: engine.SingleHopKey(arrival, from4.Addr()), Via: engine.ViaSingleHop, MinTTL: 255}
	alongLSP := engine.Accept{Via: engine.ViaLSP, PinPeer: true}
	onTree := engine.Accept{Key: engine.TreeKey(tree, from4.Addr(), theirs), Via: engine.ViaTree}
	onWire := engine.Accept{Key: engine.PseudowireKey(pw, 0), Via: engine.ViaPseudowire, Pseudowire: engine.Pseudowire{Form: raw.Form()}}
	multicast := func(w frame.Wrapping) frame.Wrapping {
		w.Exit.EtherType = mpls.MulticastEtherType
		return w
	}
	return map[string]encapsulation{
		"single-hop":    {fsm.Active, frame.Routed(from4, to4, 0), oneHop, nil, 0},
		"password":      {fsm.Active, frame.Routed(from4, to4, 0), oneHop, &bfd.Key{Type: bfd.SimplePassword, Secret: "sixteen octets.."}, 0},
		"keyed SHA1":    {fsm.Active, frame.Routed(from4, to4, 0), oneHop, &bfd.Key{Type: bfd.KeyedSHA1, Secret: "secret"}, 0},
		"multihop IPv6": {fsm.Active, frame.Routed(from6, to6, 0), engine.Accept{Via: engine.ViaMultihop, MinTTL: 250}, nil, -1},
		"LSP":           {fsm.Egress, frame.Labelled(from4, oam4, push(0, lsp), next), alongLSP, nil, 8},
		"LSP IPv6":      {fsm.Egress, frame.Labelled(from6, oam6, push(lsp), next), alongLSP, nil, -1},
		"popped LSP":    {fsm.Egress, frame.Labelled(from4, oam4, push(), next), alongLSP, nil, 0},
		"tree":          {fsm.Tail, frame.Labelled(from4, oam4, push(tree), next), onTree, nil, 4},
		"tree, no IP":   {fsm.Tail, frame.Channelled(mpls.ChannelMultipointBFD, from4.Addr(), push(tree), next), onTree, nil, -1},
		"0x8848":        {fsm.Tail, multicast(frame.Labelled(from4, oam4, push(tree), next)), onTree, nil, 4},
		"0x8848, no IP": {fsm.Tail, multicast(frame.Channelled(mpls.ChannelMultipointBFD, from4.Addr(), push(tree), next)), onTree, nil, -1},
		"pseudowire":    {fsm.Active, frame.InPseudowire(raw, from4, oam4, pw, push(), next), onWire, nil, -1},
	}
}

// arrival is a frame on a link.
type arrival struct {
	link      netlink.Link
	etherType uint16
	data      []byte
}

func (c *encapsulation) says(link netlink.Link, state bfd.State) arrival {
	_, encoded := c.packet(state, 0)
	return c.arrives(link, c.peer.Append(nil, encoded))
}

func (c *encapsulation) arrives(link netlink.Link, data []byte) arrival {
	a := arrival{link, c.peer.Exit.EtherType, data}
	if a.etherType == 0 {
		a.etherType = c.peer.IP.EtherType()
	}
	return a
}

// variations yields frames that are nearly a, and whether the kernel must take each.
func (c *encapsulation) variations(a arrival, other netlink.Link) iter.Seq2[arrival, bool] {
	return func(yield func(arrival, bool) bool) {
		with := func(data []byte) arrival { return arrival{a.link, a.etherType, data} }
		yield(a, true)
		for bit := range 8 * len(a.data) {
			flipped := slices.Clone(a.data)
			flipped[bit/8] ^= 1 << (bit % 8)
			yield(with(flipped), false)
		}
		yield(with(a.data[:len(a.data)-1]), false)
		yield(with(append(slices.Clone(a.data), 0)), false)
		yield(with(append([]byte{0, 0xfa, 0, 64}, a.data...)), false) // It is in transit, under another label.
		yield(arrival{other, a.etherType, a.data}, false)
		if a.etherType == mpls.EtherType {
			yield(arrival{a.link, mpls.MulticastEtherType, a.data}, false)
		}
		if c.ipv4At >= 0 {
			renumbered := slices.Clone(a.data)
			id, checksum := renumbered[c.ipv4At+4:], renumbered[c.ipv4At+10:]
			binary.BigEndian.PutUint16(id, 0xfedc)
			binary.BigEndian.PutUint16(checksum, uint16((uint32(binary.BigEndian.Uint16(checksum))+0xffff-0xfedc)%0xffff))
			yield(with(renumbered), true)
		}
	}
}

// unchecked is a kernel for an engine that has no stack to check it against.
type unchecked struct{ *Kernel }

func (unchecked) Witness(*frame.Out, func()) frame.Obstacle { return 0 }

func (unchecked) Pass(frame.Slot) {}

// side is an engine. It has a kernel or none.
type side struct {
	*engine.Engine
	kernel  *Kernel
	port    *frametest.Port
	drops   drop.Counters
	session *engine.Session
}

func newSide(t *testing.T, k *Kernel) *side {
	s := &side{kernel: k, port: frametest.NewPort(func(frame.Out) error { return nil })}
	if s.Engine = engine.New(s.port, &s.drops); k != nil {
		s.UseKernel(unchecked{k})
	}
	s.SetLocal(&frame.Local{Labels: map[mpls.Label]frame.Use{lsp: frame.ForLSP, tree: frame.ForTree, pw: frame.ForPseudowire}, InUDP: true})
	var running sync.WaitGroup
	ctx, stop := context.WithCancel(context.Background())
	running.Go(func() { s.Run(ctx) })
	t.Cleanup(func() { stop(); running.Wait() })
	return s
}

// settle returns once a whole turn of the loop has begun and ended.
func (s *side) settle() {
	for range 3 {
		<-s.Ping()
	}
}

// offer reports whether the kernel took a frame.
func (s *side) offer(t *testing.T, a arrival, routed bool) bool {
	if s.kernel != nil {
		type skb struct {
			_       [2]uint32
			Mark    uint32
			_       [7]uint32
			Ifindex uint32
			_       [37]uint32
		}
		var after skb
		verdict, err := s.kernel.objects.Receive.Run(&ebpf.RunOptions{
			Data:    slices.Concat(a.link.Attrs().HardwareAddr, make([]byte, 6), binary.BigEndian.AppendUint16(nil, a.etherType), a.data),
			Context: skb{Ifindex: uint32(ifindex(a.link))}, ContextOut: &after,
		})
		if nstest.Must(t, err); verdict == verdictDropped || after.Mark == testMark {
			return true
		}
	}
	multicast := a.etherType == mpls.MulticastEtherType
	s.port.Deliver(frame.In{Data: a.data, Labelled: a.etherType == mpls.EtherType || multicast, Multicast: multicast, Routed: routed, Ifindex: ifindex(a.link)})
	s.settle()
	return false
}

// try brings a session Up and offers it one more frame. It returns all that can be observed.
func (s *side) try(t *testing.T, c *encapsulation, link netlink.Link, last arrival) (observed string, taken bool) {
	return s.tryAll(t, c, link, c.says(link, bfd.Init), c.says(link, bfd.Up), last)
}

// begin starts a session.
func (s *side) begin(c *encapsulation, link netlink.Link) {
	spec := &engine.Spec{Config: fsm.Config{DesiredMinTx: slow, RequiredMinRx: slow, DetectMult: 3}, Accept: c.accept}
	spec.Loss.Count = true
	spec.Send = frame.Channelled(mpls.ChannelBFD, netip.Addr{}, frame.Push{}, frame.Neighbour{Ifindex: ifindex(link)})
	if c.key != nil {
		spec.Config.Keys = &fsm.Keys{Send: c.key, Accept: []bfd.Key{*c.key}}
	}
	s.session = s.Add(ours, c.role, spec)
	s.Bootstrap(s.session, theirs)
	s.settle()
}

// tryAll offers a new session some frames, and reports whether the kernel took the last.
func (s *side) tryAll(t *testing.T, c *encapsulation, link netlink.Link, all ...arrival) (observed string, taken bool) {
	s.begin(c, link)
	for _, a := range all {
		taken = s.offer(t, a, c.peer.Exit.EtherType == 0)
	}
	s.Remove(s.session)
	s.settle()

	changes, counters := slices.Collect(s.Changes()), &s.session.Counters
	var reports []engine.Report
	for _, change := range changes {
		change.Report.Obstacle, change.Report.Sender = 0, nil
		reports = append(reports, change.Report)
	}
	counts := s.session.Loss.Load()
	return fmt.Sprintf("%+v; %d accepted, %d dropped; drops %v; %d numbers, %d lost",
		slices.Compact(reports), counters.Received.Load(), counters.Dropped.Load(), maps.Collect(s.drops.All()), counts.Received, counts.Lost), taken
}

func TestBothPathsMakeTheSameOfEveryFrame(t *testing.T) {
	near, other := nstest.Veth(t, "near", "other")
	k := open(t)
	k.Prepare(1, []int32{ifindex(near), ifindex(other)})
	sockets, kernel := newSide(t, nil), newSide(t, k)
	for name, c := range encapsulations(ifindex(near)) {
		for a, mustTake := range c.variations(c.says(near, bfd.Up), other) {
			want, _ := sockets.try(t, &c, near, a)
			got, taken := kernel.try(t, &c, near, a)
			if got != want || mustTake && !taken {
				t.Fatalf("%s: the kernel took %x: %v\nwith it    %s\nwithout it %s", name, a.data, taken, got, want)
			}
		}
	}
}
