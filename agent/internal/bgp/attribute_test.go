package bgp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"strings"
	"testing"

	packet "github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

var (
	head4 = Attribute{0x01020304, netip.MustParseAddr("192.0.2.1")}
	head6 = Attribute{0xfffffffe, netip.MustParseAddr("2001:db8::1")}
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// RFC 9026 §3.1.6, figures 1 and 2, after the flags, type and length.
func TestGoldenBytes(t *testing.T) {
	for head, golden := range map[Attribute]string{
		head4: "c0 26 0b  01 01020304  01 04 c0000201",
		head6: "c0 26 17  01 fffffffe  01 10 20010db8 00000000 00000000 00000001",
	} {
		want := unhex(t, golden)
		got, err := packet.NewPathAttributeUnknown(optionalTransitive, attributeType, head.marshal()).Serialize()
		if err != nil || !bytes.Equal(got, want) {
			t.Errorf("%v is sent as %x, %v; want %x", head, got, err, want)
		}
		if got, err := parseAttribute(want[3:]); err != nil || got != head {
			t.Errorf("%x is read as %v, %v; want %v", want, got, err, head)
		}
	}
}

func TestExtraTLVsAreSkipped(t *testing.T) {
	for _, value := range []string{
		"01 01020304  fa 02 0104  01 04 c0000201  09 00",
		"01 01020304  01 04 c0000201  01 04 c0000202",
		"01 01020304  fa ff" + strings.Repeat("01", 255) + "01 04 c0000201",
	} {
		if got, err := parseAttribute(unhex(t, value)); err != nil || got != head4 {
			t.Errorf("%s is read as %v, %v; want %v", value, got, err, head4)
		}
	}
}

func TestOtherModesAreIgnored(t *testing.T) {
	for _, value := range []string{"00 01020304  01 04 c0000201", "02 01020304  09 04 00000000"} {
		if _, err := parseAttribute(unhex(t, value)); !errors.Is(err, errOtherMode) {
			t.Errorf("%s: got %v, want %v", value, err, errOtherMode)
		}
	}
}

func TestMalformedAttributes(t *testing.T) {
	for value, want := range map[string]string{
		"":                                   "has 0 octets",
		"01 01020304  01 04 c00002":          "has 10 octets",
		"01 01020304  09 04 c0000201":        "no Source IP Address",
		"01 01020304  01 05 c000020100":      "source address has 5 octets",
		"01 01020304  01 10 c0000201":        "type 1 is cut short",
		"01 01020304  01 04 c0000201  09":    "type 9 is cut short",
		"01 01020304  01 04 c0000201  01 00": "source address has 0 octets",
		"01 00000000  01 04 c0000201":        "discriminator is zero",
	} {
		if _, err := parseAttribute(unhex(t, value)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", value, err, want)
		}
	}
}

func FuzzParseAttribute(f *testing.F) {
	f.Add(head4.marshal())
	f.Add(head6.marshal())
	f.Fuzz(func(t *testing.T, b []byte) {
		head, err := parseAttribute(b)
		if err != nil {
			return
		}
		if again, err := parseAttribute(head.marshal()); err != nil || again != head {
			t.Errorf("%v comes back as %v, %v", head, again, err)
		}
	})
}
