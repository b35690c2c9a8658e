package stamp

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

func octets(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var (
	noon   = time.Date(2027, 1, 2, 12, 0, 0, 0, time.UTC)
	probe  = Probe{Stamp: Stamp{Sequence: 7, Sent: 0x1112131415161718, Error: 0x8001}, SSID: 0xabcd}
	answer = Answer{Stamp: Stamp{Sequence: 9, Sent: 0x2122232425262728, Error: 0x0102}, SSID: 0xabcd, Received: 0x2122232400000001, Probe: probe.Stamp, ProbeTTL: 254}
)

func TestRFC8972_3_TheLayoutOfAProbeAndAnAnswer(t *testing.T) {
	want := octets("00000007 1112131415161718 8001 abcd" + strings.Repeat("00", 28))
	if got := probe.Append(nil); !bytes.Equal(got, want) {
		t.Errorf("the probe is %x, want %x", got, want)
	}
	if got, err := ParseProbe(want); err != nil || got.Stamp != probe.Stamp || got.SSID != probe.SSID {
		t.Errorf("it is read as %+v, %v", got, err)
	}
	want = octets("00000009 2122232425262728 0102 abcd 2122232400000001 00000007 1112131415161718 8001 0000 fe 000000")
	if got := answer.Append(nil); !bytes.Equal(got, want) {
		t.Errorf("the answer is %x, want %x", got, want)
	}
	if got, err := ParseAnswer(want); err != nil || !bytes.Equal(got.Append(nil), want) {
		t.Errorf("it is read as %+v, %v", got, err)
	}
}

func TestRFC8762_4_6_TWAMPLightsShortPacketsAreRead(t *testing.T) {
	if got, err := ParseProbe(probe.Append(nil)[:14]); err != nil || got.Stamp != probe.Stamp {
		t.Errorf("a probe of 14 octets is %+v, %v", got, err)
	}
	if got, err := ParseAnswer(answer.Append(nil)[:41]); err != nil || got.ProbeTTL != 254 {
		t.Errorf("an answer of 41 octets is %+v, %v", got, err)
	}
	if _, err := ParseProbe(make([]byte, 13)); err == nil {
		t.Error("13 octets are a probe")
	}
	if _, err := ParseAnswer(make([]byte, 40)); err == nil {
		t.Error("40 octets are an answer")
	}
}

func TestTimestampsSubtractAcrossTheWrapAndInBothFormats(t *testing.T) {
	wrap := time.Date(2036, 2, 7, 6, 28, 16, 0, time.UTC)
	for _, from := range []time.Time{noon, wrap.Add(-time.Millisecond)} {
		for _, d := range []time.Duration{0, 1, -1, 20 * time.Millisecond, -36 * time.Hour} {
			if got := NewTimestamp(from.Add(d)).Sub(NewTimestamp(from)); got != d {
				t.Errorf("%v after %v comes out as %v", d, from, got)
			}
		}
	}
	ptp := Timestamp(noon.Unix()<<32 | 250_000_000)
	if got := ptp.InNTP(ptpBit).Sub(NewTimestamp(noon)); got != 250*time.Millisecond {
		t.Errorf("a quarter of a second in PTP's format is %v", got)
	}
}

func TestRFC4656_4_1_2_AnErrorEstimateIsRoundedUpAndNeverZero(t *testing.T) {
	if got := NewErrorEstimate(true, time.Second); got != 0x8000|25<<8|128 {
		t.Errorf("a second is %#x", got)
	}
	for _, bound := range []time.Duration{0, time.Microsecond, 777 * time.Microsecond, 16 * time.Second} {
		e := NewErrorEstimate(false, bound)
		if got := e.Bound(); uint8(e) == 0 || e.Synchronised() || e.PTP() || got < bound || got > bound+bound/64+1 {
			t.Errorf("%v is %#x, which says %v", bound, e, got)
		}
	}
}

func TestRFC8972_4_TheFlagsOfReflectedTLVs(t *testing.T) {
	for name, c := range map[string]struct{ sent, want string }{
		"padding is understood":        {"80 01 0002 aabb", "00 01 0002 aabb"},
		"an unknown type is copied":    {"00 63 0001 aa  80 01 0000", "80 63 0001 aa  00 01 0000"},
		"reserved flags are cleared":   {"ff 01 0000", "00 01 0000"},
		"one that is cut short":        {"80 01 0000  80 63 0009 aa", "00 01 0000  c0 63 0009 aa"},
		"half a header":                {"80 01", "c0 01"},
		"a bad length stops the rest":  {"80 09 0003 010203  81 01 0000", "40 09 0003 010203  81 01 0000"},
		"a return address is not used": {"80 0a 0008 80 02 0004 c0000201", "80 0a 0008 80 02 0004 c0000201"},
		"a bad control code":           {"80 0a 0005 80 01 0001 01", "40 0a 0005 40 01 0001 01"},
		"another's experiment":         {"80 f0 0001 aa", "80 f0 0001 aa"},
	} {
		ts := TLVs(octets(c.sent))
		if w := ts.Reflect(); w.SameLink || w.NoAnswer || w.Node.IsValid() || w.SessionTLV != nil {
			t.Errorf("%s: it asks for %+v", name, w)
		}
		if !bytes.Equal(ts, octets(c.want)) {
			t.Errorf("%s: the answer has %x, want %s", name, ts, c.want)
		}
	}
}

func TestRFC9503_TheWishesOfAProbe(t *testing.T) {
	node, session := netip.MustParseAddr("2001:db8::2"), Session{Sender: 1, Reflector: 2, Short: true, TTL: 3, MTU: 1500, Ifindex: 4}
	noAnswer := octets("80 01 0004 00000000")
	w := TLVs(nil).With(DestinationNode, node.AsSlice()).WithSameLink().With(ReturnPath, noAnswer).WithSession(&session).Reflect()
	if w.Node != node || !w.SameLink || w.NoAnswer || w.Session != session {
		t.Errorf("the wishes are %+v", w)
	}
	if w := TLVs(nil).With(ReturnPath, noAnswer).Reflect(); !w.NoAnswer {
		t.Errorf("control code 0 asks for %+v", w)
	}
}

func TestRFC8972_4_ASenderHeedsTheFlags(t *testing.T) {
	for tlvs, want := range map[string]string{
		"80 01 0001 aa  00 01 0001 bb": "bb",
		"40 09 0000  00 01 0001 bb":    "",
		"00 01 0001 bb  40 09 0000":    "bb",
		"00 01 0001 bb  20 08 0000":    "",
	} {
		if got := TLVs(octets(tlvs)).Answered(ExtraPadding); !bytes.Equal(got, octets(want)) {
			t.Errorf("of %s it takes %x, want %q", tlvs, got, want)
		}
	}
}

func TestAnAnswerIsToldFromAProbeWithAnyPadding(t *testing.T) {
	now := NewTimestamp(noon)
	careless := Answer{Probe: Stamp{Sent: now}} // Its reflector has no clock.
	if !IsAnswer(answer.Append(nil), now) || !IsAnswer(careless.Append(nil), now) {
		t.Error("an answer passes for a probe")
	}
	if IsAnswer(probe.Append(nil), now) || IsAnswer(make([]byte, BaseSize), now) {
		t.Error("a probe passes for an answer")
	}
	random := rand.NewChaCha8([32]byte{})
	for range 10000 {
		b := probe.Append(nil)
		_, _ = random.Read(b[shortestProbe:])
		if IsAnswer(b, now) {
			t.Fatalf("%x passes for an answer", b)
		}
	}
}

func FuzzReflect(f *testing.F) {
	f.Add(answer.Append(nil))
	f.Add(probe.Append(nil)[:14])
	f.Add(append(probe.Append(nil), TLVs(nil).WithSameLink().WithSession(new(Session)).With(DestinationNode, make([]byte, 4)).With(ExtraPadding, nil)...))
	f.Fuzz(func(t *testing.T, b []byte) {
		if a, err := ParseAnswer(b); err == nil {
			ParseSession(a.TLVs.Answered(OfSession))
		}
		p, err := ParseProbe(slices.Clone(b))
		if err != nil {
			return
		}
		sent := slices.Clone(p.TLVs)
		if w := p.TLVs.Reflect(); w.NoAnswer && w.SameLink {
			t.Fatalf("it asks for %+v", w)
		}
		for i := range sent {
			if sent[i] != p.TLVs[i] && Flags(p.TLVs[i])&^(Unrecognised|Malformed) != 0 {
				t.Fatalf("%x became %x, where only flags may change", sent, p.TLVs)
			}
		}
		now := NewTimestamp(noon)
		reflected := (&Answer{Stamp: Stamp{Sent: now}, SSID: p.SSID, Received: now, Probe: p.Stamp, TLVs: p.TLVs}).Append(nil)
		if a, err := ParseAnswer(reflected); err != nil || a.Probe != p.Stamp || len(reflected) != max(len(b), BaseSize) || !IsAnswer(reflected, 0) {
			t.Fatalf("the answer to %x is %x", b, reflected)
		}
	})
}
