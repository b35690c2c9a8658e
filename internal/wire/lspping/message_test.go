package lspping

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func octets(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// These are worked out from the figures in RFC 8029 §3 and RFC 5884 §6.1.
const (
	requestHeader = "0001 0001 01 02 00 00 00000007 00000009 83aa7e81 80000000 00000000 00000000"
	ldpStack      = "0001 000c 0001 0005 c0000203 20 000000"
)

var addr = netip.MustParseAddr

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestLayout(t *testing.T) {
	m := Message{
		Header: Header{
			Flags: ValidateFEC, Type: Request, ReplyMode: ReplyUDP, Handle: 7, Sequence: 9,
			Sent: NewTimestamp(time.Unix(1, 5e8)),
		},
		FECs:          []FEC{LDP{netip.MustParsePrefix("192.0.2.3/32")}},
		Discriminator: 0xcafe,
	}
	if got, want := m.Append(nil), octets(requestHeader+ldpStack+"000f 0004 0000cafe"); !bytes.Equal(got, want) {
		t.Errorf("got  % x\nwant % x", got, want)
	}
}

func TestFECLayouts(t *testing.T) {
	const net6 = "20010db8 00000000 00000000 000000"
	prefix4, prefix6 := netip.MustParsePrefix("192.0.2.3/32"), netip.MustParsePrefix("2001:db8::3/128")
	static := Static{StaticEnd{1, addr("192.0.2.1"), 7}, StaticEnd{2, addr("192.0.2.3"), 8}, 9}
	for want, fec := range map[string]FEC{
		"0002 0011" + net6 + "03 80 000000": LDP{netip.MustParsePrefix("2001:db8::3/128")},
		"0003 0014 c0000203 0000 0007 c0000209 c0000201 0000 0002": RSVP{
			Endpoint: addr("192.0.2.3"), TunnelID: 7, ExtendedID: addr("192.0.2.9"), Sender: addr("192.0.2.1"), LSPID: 2,
		},
		"0004 0038" + net6 + "03 0000 0007" + net6 + "09" + net6 + "01 0000 0002": RSVP{
			Endpoint: addr("2001:db8::3"), TunnelID: 7, ExtendedID: addr("2001:db8::9"), Sender: addr("2001:db8::1"), LSPID: 2,
		},
		"0011 0014 00000005 0000 0007 c0000209 c0000201 0000 0002": RSVPTree{
			P2MPID: 5, TunnelID: 7, ExtendedID: addr("192.0.2.9"), Sender: addr("192.0.2.1"), LSPID: 2,
		},
		"0012 002c 00000005 0000 0007" + net6 + "09" + net6 + "01 0000 0002": RSVPTree{
			P2MPID: 5, TunnelID: 7, ExtendedID: addr("2001:db8::9"), Sender: addr("2001:db8::1"), LSPID: 2,
		},
		"0013 0010 0001 04 c0000201 0007 01 0004 00000009": MLDP{Root: addr("192.0.2.1"), Opaque: GenericLSPID(9)},
		"0014 0016 0002 10" + net6 + "01 0001 aa 0000":     MLDP{Root: addr("2001:db8::1"), Opaque: "\xaa", Mesh: true},
		"0029 000e 0001 04 00 c0000201 00000007 0002 0000": SRTree{Root: addr("192.0.2.1"), TreeID: 7, InstanceID: 2},

		"000c 0005 c0000203 20 000000":                             BGP{prefix4},
		"000f 0011" + net6 + "03 80 000000":                        Generic{prefix6},
		"0010 0004 00002000":                                       Nil{Label: 2},
		"0021 0004 01267000":                                       Nil{Label: 4711, Entropy: true},
		"0006 000d 0000fbf4 00000001 c0000203 20 000000":           VPN{must(ParseDistinguisher("64500:1")), prefix4},
		"0007 0019 0001c000 02010007" + net6 + "03 80 000000":      VPN{must(ParseDistinguisher("192.0.2.1:7")), prefix6},
		"0008 000e 00020001 00000007 0001 0002 0005 0000":          L2VPN{must(ParseDistinguisher("65536:7")), 1, 2, 5},
		"0009 000a c0000203 00000007 0005 0000":                    PWid{Remote: addr("192.0.2.3"), ID: 7, Type: 5},
		"000a 000e c0000201 c0000203 00000007 0005 0000":           PWid{addr("192.0.2.1"), addr("192.0.2.3"), 7, 5},
		"0018 0026" + net6 + "01" + net6 + "03 00000007 0005 0000": PWid{addr("2001:db8::1"), addr("2001:db8::3"), 7, 5},
		"000b 0013 c0000201 c0000203 0005 0100 0201aa 0202bbcc 00": GeneralizedPW{
			addr("192.0.2.1"), addr("192.0.2.3"), 5, Identifier{Type: 1}, Identifier{2, "\xaa"}, Identifier{2, "\xbb\xcc"},
		},
		"0016 0018 00000001 c0000201 0007 0009 00000002 c0000203 0008 0000": static,
		"001c 0018 00000001 c0000201 00000002 c0000203 0007 0008 0000 0000": TunnelOf(static),
		"001a 0010 c0000203 0000 0007 c0000209 c0000201":                    RSVPTunnel{addr("192.0.2.3"), 7, addr("192.0.2.9"), addr("192.0.2.1")},
		"0022 0008 c0000203 20 02 0000":                                     SRPrefix{prefix4, ISIS},
		"0023 0014" + net6 + "03 80 00 0000":                                SRPrefix{Prefix: prefix6},
		"0024 0014 04 01 0000 c6120001 c6120002 c0000201 c0000203": SRAdjacency{
			IPv4Adjacency, OSPF, addr("198.18.0.1"), addr("198.18.0.2"), "\xc0\x00\x02\x01", "\xc0\x00\x02\x03",
		},
		"0024 0030 06 02 0000" + net6 + "01" + net6 + "03 616263646566 757677 78797a": SRAdjacency{
			IPv6Adjacency, ISIS, addr("2001:db8::1"), addr("2001:db8::3"), "abcdef", "uvwxyz",
		},
	} {
		if got := appendFECs(nil, []FEC{fec}); !bytes.Equal(got, octets(want)) {
			t.Errorf("%v:\ngot  % x\nwant % x", fec, got, octets(want))
		}
		if got, err := parseFECs(octets(want)); err != nil || len(got) != 1 || got[0] != fec {
			t.Errorf("%v is read as %v, %v", fec, got, err)
		}
	}
}

func TestMalformedRequestsKeepTheirHeader(t *testing.T) {
	for name, tlvs := range map[string]string{
		"no FEC stack":                           "",
		"an empty FEC stack":                     "0001 0000",
		"two FEC stacks":                         ldpStack + ldpStack,
		"a TLV beyond the end":                   ldpStack + "0003 0008 01",
		"stray octets":                           ldpStack + "0003",
		"a FEC that is short":                    "0001 0008 0001 0004 c0000203",
		"a FEC that is long":                     "0001 000c 0001 0008 c0000203 20 000000",
		"a prefix length of 33":                  "0001 000c 0001 0005 c0000203 21 000000",
		"a short discriminator":                  ldpStack + "000f 0002 cafe 0000",
		"a discriminator of 0":                   ldpStack + "000f 0004 00000000",
		"an mLDP root of the wrong size":         "0001 0010 0013 0009 0002 04 c0000201 0000 000000",
		"a short responder":                      ldpStack + "000b 0008 0004 0004 c0000201",
		"a reverse path without a discriminator": ldpStack + "4000 0000",
		"a reverse path that is cut short":       ldpStack + "000f 0004 0000cafe 4000 0004 0001 0005",
		"a mapping of address type 5":            ldpStack + "0014 0010 05dc 05 00 00000000 00000000 0000 0000",
		"a mapping without its sub-TLVs":         ldpStack + "0014 0010 05dc 01 00 00000000 00000000 0000 0008",
		"an empty Pad":                           ldpStack + "0003 0000",
		"a Reply TOS of 1 octet":                 ldpStack + "000a 0001 c0 000000",
	} {
		m, err := Parse(octets(requestHeader + tlvs))
		if err == nil || errors.Is(err, drop.Truncated) || m.Handle != 7 || m.Sequence != 9 {
			t.Errorf("%s: got %+v, %v", name, m, err)
		}
	}
	if _, err := Parse(octets(requestHeader)[:31]); !errors.Is(err, drop.Truncated) {
		t.Errorf("a short header: %v", err)
	}
}

func TestOnlyMandatoryUnknownTLVsAreReported(t *testing.T) {
	const unknownFEC = "0001 0008 7fff 0004 01020304"
	for tlvs, want := range map[string]string{
		ldpStack + "7fff 0001 aa 000000 8000 0001 bb 000000": "7fff 0001 aa 000000",
		unknownFEC: unknownFEC,
		"0001 0010 8000 0000 0001 0005 c0000203 20 000000": "",
		"0001 0009 0001 0005 c0000203 20":                  "", // Only its padding is missing.
	} {
		m, err := Parse(octets(requestHeader + tlvs))
		if got := appendTLVs(nil, m.Unknown); err != nil || !bytes.Equal(got, octets(want)) {
			t.Errorf("%s: got % x, %v", tlvs, got, err)
		}
	}
}

func anyAddr(t *rapid.T, f family) netip.Addr {
	a, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), int(f), int(f)).Draw(t, "address"))
	return a
}

func anyFEC(t *rapid.T) FEC {
	f := rapid.SampledFrom([]family{ipv4, ipv6}).Draw(t, "family")
	if rapid.Bool().Draw(t, "ldp") {
		prefix, _ := anyAddr(t, f).Prefix(rapid.IntRange(0, int(f)*8).Draw(t, "length"))
		return LDP{prefix}
	}
	return RSVP{anyAddr(t, f), rapid.Uint16().Draw(t, "tunnel"), anyAddr(t, f), anyAddr(t, f), rapid.Uint16().Draw(t, "lsp")}
}

func anyMessage(t *rapid.T) Message {
	m := Message{
		Header:        rapid.Make[Header]().Draw(t, "header"),
		FECs:          rapid.SliceOfN(rapid.Custom(anyFEC), 1, 4).Draw(t, "FECs"),
		Discriminator: bfd.Discriminator(rapid.Uint32().Draw(t, "discriminator")),
		ReplyTOS:      rapid.Ptr(rapid.Byte(), true).Draw(t, "TOS"),
	}
	if m.ReplyMode == ReplySpecifiedPath || rapid.Bool().Draw(t, "reverse") {
		path := Path{FECs: m.FECs}
		m.ReplyPath = &ReplyPath{Code: PathUsed, Path: path.SubTLVs(CodePoints{})}
		m.Discriminator, m.Reverse = m.Discriminator|1, m.ReplyPath.Path[:rapid.IntRange(0, 1).Draw(t, "sub-TLVs")]
	}
	if f := rapid.SampledFrom([]family{0, ipv4, ipv6}).Draw(t, "downstream"); f != 0 {
		m.Mappings = []Mapping{{MTU: 1500, Interface: Interface{Router: anyAddr(t, f), Link: anyAddr(t, f)}, Labels: mpls.Stack{3, 100}, Multipath: NoMultipath}}
		m.Arrival = &Arrival{Interface{Router: anyAddr(t, f), Index: 70000}, []mpls.Entry{{Label: 100, TTL: 1, Bottom: true}}}
	}
	if rapid.Bool().Draw(t, "multipoint") {
		m.Responder = Responder{anyAddr(t, rapid.SampledFrom([]family{ipv4, ipv6}).Draw(t, "family")), rapid.Bool().Draw(t, "on path")}
		m.Jitter = time.Duration(rapid.Uint32().Draw(t, "jitter")) * time.Millisecond
	}
	if value := rapid.SliceOf(rapid.Byte()).Draw(t, "value"); len(value) > 0 {
		m.Pad, m.Errored = value, []TLV{{999, value}}
	}
	return m
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := anyMessage(t)
		if got, err := Parse(want.Append(nil)); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got  %+v, %v\nwant %+v", got, err, want)
		}
	})
}

func TestWhatSurvivesDamageEncodesToItself(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		original := anyMessage(t)
		b := original.Append(nil)
		b[rapid.IntRange(headerSize, len(b)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "octet")
		first, err := Parse(b[:rapid.IntRange(headerSize, len(b)).Draw(t, "size")])
		if first.Header != original.Header {
			t.Fatalf("the header became %+v", first.Header)
		}
		if err != nil {
			return
		}
		if second, err := Parse(first.Append(nil)); err != nil || !bytes.Equal(second.Append(nil), first.Append(nil)) {
			t.Fatalf("%+v became %+v, %v", first, second, err)
		}
	})
}
