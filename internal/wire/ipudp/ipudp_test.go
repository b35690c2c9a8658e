package ipudp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

var (
	header4 = Header{Src: netip.MustParseAddr("192.0.2.1"), Dst: netip.MustParseAddr("127.0.0.9"), SrcPort: 49152, DstPort: 3784, TTL: 1}
	header6 = Header{Src: netip.MustParseAddr("2001:db8::1"), Dst: netip.MustParseAddr("::ffff:127.0.0.9"), SrcPort: 49152, DstPort: 3784, TTL: 1}
)

// byGopacket encodes the same datagram with another library.
func byGopacket(h Header, payload []byte, routerAlert bool) []byte {
	src, dst := net.IP(h.Src.AsSlice()), net.IP(h.Dst.AsSlice())
	ip4 := &layers.IPv4{Version: 4, TOS: h.TOS, Flags: layers.IPv4DontFragment, TTL: h.TTL, Protocol: ProtoUDP, SrcIP: src, DstIP: dst}
	ip6 := &layers.IPv6{Version: 6, TrafficClass: h.TOS, HopLimit: h.TTL, NextHeader: ProtoUDP, SrcIP: src, DstIP: dst}
	if routerAlert {
		ip4.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
		ip6.HopByHop = &layers.IPv6HopByHop{Options: []*layers.IPv6HopByHopOption{{OptionType: 5, OptionData: []byte{0, 69}}, {OptionType: 1}}}
		ip6.HopByHop.NextHeader = ProtoUDP
	}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = ip6
	if h.Src.Is4() {
		ip = ip4
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(h.SrcPort), DstPort: layers.UDPPort(h.DstPort)}
	buffer := gopacket.NewSerializeBuffer()
	err := errors.Join(udp.SetNetworkLayerForChecksum(ip),
		gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, udp, gopacket.Payload(payload)))
	if err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

func TestAgreesWithAnotherLibrary(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int{4, 16}).Draw(t, "family")
		addr := func(name string) netip.Addr {
			a, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, name))
			return a
		}
		want := Header{
			Src: addr("src"), Dst: addr("dst"), SrcPort: rapid.Uint16().Draw(t, "from"), DstPort: rapid.Uint16().Draw(t, "to"),
			TTL: rapid.Byte().Draw(t, "ttl"), TOS: rapid.Byte().Draw(t, "tos"),
		}
		payload := rapid.SliceOf(rapid.Byte()).Draw(t, "payload")
		if ours, theirs := want.Append(nil, payload), byGopacket(want, payload, false); !bytes.Equal(ours, theirs) {
			t.Fatalf("ours   % x\ntheirs % x", ours, theirs)
		}

		var got Header
		padded := append(byGopacket(want, payload, rapid.Bool().Draw(t, "router alert")), 0, 0, 0)
		if gotPayload, err := got.Parse(padded); err != nil || got != want || !bytes.Equal(gotPayload, payload) {
			t.Fatalf("got %+v, % x, %v", got, gotPayload, err)
		}
	})
}

func TestEveryTruncationIsRefused(t *testing.T) {
	for _, h := range []Header{header4, header6} {
		whole := byGopacket(h, []byte("payload"), true)
		for size := range whole {
			if _, err := new(Header).Parse(whole[:size]); !errors.Is(err, drop.Truncated) {
				t.Errorf("%v cut to %d octets: %v", h.Src, size, err)
			}
		}
	}
}

func TestDamage(t *testing.T) {
	payload := []byte("payload")
	patch := func(h Header, at int, value uint16) []byte {
		b := h.Append(nil, payload)
		binary.BigEndian.PutUint16(b[at:], value)
		if h.Src.Is4() && at != 10 {
			b[10], b[11] = 0, 0
			binary.BigEndian.PutUint16(b[10:], ^fold(sum(0, b[:IPv4HeaderSize])))
		}
		return b
	}
	for name, c := range map[string]struct {
		packet []byte
		want   error
	}{
		"version 5":           {patch(header4, 0, 0x5500), drop.IPHeader},
		"header length 16":    {patch(header4, 0, 0x4400), drop.IPHeader},
		"header checksum":     {patch(header4, 10, 1), drop.Checksum},
		"first fragment":      {patch(header4, 6, 0x2000), drop.Fragment},
		"IPv6 fragment":       {patch(header6, 6, protoFragment<<8), drop.Fragment},
		"TCP":                 {patch(header4, 8, 0x0106), drop.NotUDP},
		"UDP length too long": {patch(header4, 24, 100), drop.Truncated},
		"payload":             {patch(header6, 50, 0), drop.Checksum},
		"no checksum in IPv4": {patch(header4, 26, 0), nil},
		"no checksum in IPv6": {patch(header6, 46, 0), drop.Checksum},
		"offloaded checksum":  {patch(header6, 46, fold(header6.pseudoSum(UDPHeaderSize+len(payload)))), nil},
	} {
		if _, err := new(Header).Parse(c.packet); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestOAMAddresses(t *testing.T) {
	oam := []string{"127.0.0.1", "127.255.1.2", "::1", "::ffff:127.1.2.3", "100:0:0:1::7"}
	for _, text := range slices.Concat(oam, []string{"128.0.0.1", "::2", "::ffff:192.0.2.1", "100::1", "2001:db8::1"}) {
		if got := IsOAM(netip.MustParseAddr(text)); got != slices.Contains(oam, text) {
			t.Errorf("IsOAM(%s) is %v", text, got)
		}
	}
}
