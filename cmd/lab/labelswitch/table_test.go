package labelswitch

import (
	"encoding/hex"
	"reflect"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func octets(t *testing.T, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// An entry reads as five digits of label, one of class and bottom bit (c and d
// are class 6, without and with it), and two of TTL.
func TestRewrite(t *testing.T) {
	for _, c := range []struct {
		name, in  string
		labels    mpls.Stack
		want      string
		etherType uint16
	}{
		{"swap", "00064dff 45aa", mpls.Stack{200}, "000c8dfe 45aa", mpls.EtherType},
		{"swap above an inner label", "00064cff 00011d01 45aa", mpls.Stack{200}, "000c8cfe 00011d01 45aa", mpls.EtherType},
		{"swap and push", "00064d09 45aa", mpls.Stack{200, 17}, "000c8c08 00011d08 45aa", mpls.EtherType},
		{"pop to IPv4", "00064dff 45aa", nil, "45aa", ipudp.EtherTypeIPv4},
		{"pop to IPv6", "00064dff 60aa", nil, "60aa", ipudp.EtherTypeIPv6},
		{"pop keeps the inner TTL", "00064cff 00011d01 45aa", nil, "00011d01 45aa", mpls.EtherType},
		{"explicit null for IPv4", "00064dff 45aa", mpls.Stack{2}, "00000dfe 45aa", mpls.EtherType},
		{"explicit null for IPv6", "00064dff 60aa", mpls.Stack{0}, "00002dfe 60aa", mpls.EtherType},
	} {
		t.Run(c.name, func(t *testing.T) {
			p, ok := parse(octets(t, c.in))
			if !ok {
				t.Fatal("the packet was refused")
			}
			got, etherType, ok := p.rewrite(nil, c.labels)
			if !ok || etherType != c.etherType || !reflect.DeepEqual(got, octets(t, c.want)) {
				t.Errorf("got %x as %#x (%v), want %s as %#x", got, etherType, ok, c.want, c.etherType)
			}
		})
	}
}

func TestPopNeedsIPBeneath(t *testing.T) {
	p, _ := parse(octets(t, "00064dff 10000007"))
	if _, _, ok := p.rewrite(nil, nil); ok {
		t.Error("a bare associated channel header was forwarded")
	}
}

func TestParseRefusesBrokenStacks(t *testing.T) {
	for _, in := range []string{"", "0006", "00064dff", "00064cff 00064cff 00"} {
		if _, ok := parse(octets(t, in)); ok {
			t.Errorf("%q was accepted", in)
		}
	}
}

func TestLookup(t *testing.T) {
	transit := Rule{Outputs: []Output{{Port: "eth0"}, {Port: "eth1"}}}
	table := Table{100: transit}
	for in, want := range map[string]Rule{
		"00064d02 45": transit,
		"00064d01 45": {Local: true}, // TTL expires
		"00064d00 45": {Local: true},
		"00000dff 45": {Local: true}, // explicit null
		"00065dff 45": {},            // unknown
	} {
		p, _ := parse(octets(t, in))
		if got := table.lookup(p); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", in, got, want)
		}
	}
}
