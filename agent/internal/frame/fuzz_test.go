package frame

import (
	"bytes"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

const (
	lspLabel, treeLabel, wireLabel, bareWireLabel mpls.Label = 100, 200, 300, 400

	l2tpPort = 1701
)

var fuzzedRouter = &Local{
	Labels: map[mpls.Label]Use{lspLabel: ForLSP, treeLabel: ForTree, wireLabel: ForPseudowire, bareWireLabel: ForBarePseudowire},
	InUDP:  true, Loops: true, Sessions: map[l2tp.SessionID]int{1: 0, 2: 8}, L2TPPorts: map[uint16]bool{l2tpPort: true},
}

// way is an encapsulation, and the form of VCCV that it must be read as.
type way struct {
	Wrapping
	form vccv.Form
}

func (w *way) in(payload []byte) *In {
	return &In{Data: w.Append(nil, payload), Labelled: w.Exit.EtherType == mpls.EtherType, Routed: w.Exit.EtherType == 0}
}

// everyWay returns each encapsulation in each family, on a link and in UDP.
func everyWay(push Push) (all []way) {
	for _, family := range [][3]string{{"192.0.2.1", "192.0.2.2", "127.0.0.1"}, {"2001:db8::1", "2001:db8::2", "::1"}} {
		near, far := netip.MustParseAddr(family[0]), netip.MustParseAddr(family[1])
		from, to := netip.AddrPortFrom(near, 49152), netip.AddrPortFrom(netip.MustParseAddr(family[2]), 3784)
		all = append(all, way{Wrapping: Routed(from, netip.AddrPortFrom(far, 3784), 0)})
		for _, next := range []Neighbour{{}, {TunnelFrom: near, TunnelTo: far}} {
			all = append(all, way{Wrapping: Labelled(from, to, push, next)},
				way{Wrapping: Channelled(mpls.ChannelBFD, near, push, next)}, way{Wrapping: Channelled(mpls.ChannelMultipointBFD, near, push, next)})
			for cc := vccv.InBand; cc <= vccv.GAL; cc++ {
				for _, cv := range []vccv.CV{vccv.UDP, vccv.Raw} {
					for _, label := range []mpls.Label{wireLabel, bareWireLabel} {
						if c := (vccv.Channel{Wire: vccv.Wire{ControlWord: label == wireLabel}, CC: cc, CV: cv}); c.Check() == nil {
							all = append(all, way{InPseudowire(c, from, to, label, push, next), c.Form()})
						}
					}
				}
			}
		}
		for _, port := range []uint16{0, l2tpPort} {
			tunnel := Tunnel{netip.AddrPortFrom(near, port), netip.AddrPortFrom(far, port)}
			all = append(all, way{InL2TP(vccv.UDP, from, to, tunnel, 1, ""), vccv.Form{CC: vccv.InBand, ACH: true}},
				way{InL2TP(vccv.Raw, from, to, tunnel, 2, "12345678"), vccv.Form{CC: vccv.InBand, ACH: true, Raw: true}})
		}
	}
	return all
}

var anyControlPacket = (&bfd.Packet{State: bfd.Down, DetectMult: 3, MyDiscriminator: 1}).Append(nil)

func FuzzWhatIsWrappedIsUnwrapped(f *testing.F) {
	for i := range everyWay(Push{}) {
		f.Add(uint8(i), uint8(i), uint32(i%2*4711), anyControlPacket)
	}
	f.Fuzz(func(t *testing.T, which, depth uint8, entropy uint32, payload []byte) {
		// Four more entries may follow these.
		push := Push{Labels: slices.Repeat(mpls.Stack{lspLabel}, 1+int(depth)%(mpls.MaxDepth-4)), TrafficClass: depth >> 5, Entropy: mpls.Label(entropy) & mpls.MaxLabel}
		ways := everyWay(push)
		w := ways[int(which)%len(ways)]
		if payload = payload[:min(len(payload), 9000)]; w.Trail != "" {
			payload = anyControlPacket // Its length says where the trail starts.
		}
		var a Arrival
		if err := a.Unwrap(w.in(payload), fuzzedRouter); err != nil || string(a.Payload) != string(payload)+w.Trail {
			t.Fatalf("%+v is read as %+v, %v", w, a, err)
		}
		if a.VCCV.Form != w.form || a.Foreign != 0 || !w.Bare && a.IP != w.IP || w.Trail != "" && a.IP.Src != w.IP.Src {
			t.Fatalf("%+v is read as %+v", w, a)
		}
	})
}

func FuzzUnwrap(f *testing.F) {
	ways := everyWay(Push{Labels: mpls.Stack{mpls.IPv4ExplicitNull, treeLabel}, Entropy: 4711})
	for _, w := range ways {
		in := w.in(anyControlPacket)
		f.Add(in.Data, in.Labelled, in.Routed, uint8(0))
	}
	f.Fuzz(func(t *testing.T, data []byte, labelled, routed bool, earlier uint8) {
		in := &In{Data: bytes.Clone(data), Labelled: labelled, Routed: routed && !labelled}
		var a, reused Arrival
		err := a.Unwrap(in, fuzzedRouter)
		if _, counted := errors.AsType[drop.Reason](err); err != nil && !counted || !bytes.Equal(in.Data, data) {
			t.Fatalf("it gives %v, and leaves % x", err, in.Data)
		}
		// The packet loop has one Arrival for all frames.
		_ = reused.Unwrap(ways[int(earlier)%len(ways)].in(anyControlPacket), fuzzedRouter)
		if again := reused.Unwrap(in, fuzzedRouter); !errors.Is(again, err) {
			t.Fatalf("it gives %v, and after another frame %v", err, again)
		}
		if err != nil {
			return
		}
		if clear(reused.labels[reused.depth:]); !reflect.DeepEqual(a, reused) {
			t.Fatalf("it is %+v, and after another frame %+v", a, reused)
		}
		checkArrival(t, &a, data)
	})
}

func checkArrival(t *testing.T, a *Arrival, data []byte) {
	entries := a.Entries()
	bottom := slices.IndexFunc(entries, func(e mpls.Entry) bool { return e.Bottom })
	ours := len(a.Labels()) - int(a.Foreign)
	switch {
	case !bytes.Contains(data, a.Payload):
		t.Errorf("the payload % x is not in the frame", a.Payload)
	case len(entries) > mpls.MaxDepth || len(a.Labels()) > len(entries) || bottom != len(entries)-1:
		t.Errorf("the stack is %+v, and its labels %v", entries, a.Labels())
	case slices.ContainsFunc(a.Labels()[:ours].Ordinary(), func(l mpls.Label) bool { return fuzzedRouter.Labels[l] == 0 }):
		t.Errorf("of %v, only %d are counted as another router's", a.Labels(), a.Foreign)
	case a.Foreign > 0 && !a.Expired && !slices.Contains(a.Labels()[:ours], mpls.RouterAlert):
		t.Errorf("a frame in transit is taken: %+v", entries)
	case !a.Routed && a.IP.Dst.IsValid() && !ipudp.IsOAM(a.IP.Dst):
		t.Errorf("a customer's packet for %v is taken", a.IP.Dst)
	}
}
