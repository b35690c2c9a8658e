package linkend

import (
	"encoding/hex"
	"strings"
	"testing"
)

var example = End{Link: IDOf("abc"), MAC: [6]byte{2, 0, 0, 0, 0, 1}, Node: "p1", Interface: "eth0"}

func TestTheEncodingIsFixed(t *testing.T) {
	const want = "7070" + "0016" + "020000000001" + "027031" + "0465746830" + "ba7816bf8f01cfea"
	if got := hex.EncodeToString(example.Append(nil)); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestLongNamesAreCutShort(t *testing.T) {
	var r Received
	long := End{Node: strings.Repeat("n", 300), Interface: strings.Repeat("i", 300)}
	if err := r.Parse(long.Append(nil)); err != nil || !r.Is(&End{Node: long.Node[:maxNode], Interface: long.Interface[:maxInterface]}) {
		t.Errorf("got %+v, %v", r.End(), err)
	}
}

func TestWhatIsNoWholeTLVIsRefused(t *testing.T) {
	var r Received
	whole := example.Append(nil)
	for size := range whole {
		if r.Parse(whole[:size]) == nil {
			t.Errorf("its first %d octets are accepted", size)
		}
	}
	for what, at := range map[string]int{"another type": 0, "a group address": 4, "a name that is too long": 10} {
		spoilt := example.Append(nil)
		spoilt[at] = 0x1f
		if r.Parse(spoilt) == nil {
			t.Errorf("%s is accepted", what)
		}
	}
}

func FuzzLinkEnd(f *testing.F) {
	f.Add(example.Append(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		var first, second Received
		if first.Parse(b) != nil {
			return
		}
		if err := second.Parse(first.End().Append(nil)); err != nil || !second.Is(first.End()) {
			t.Errorf("%+v comes back as %+v, %v", first.End(), second.End(), err)
		}
	})
}
