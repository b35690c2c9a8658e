package lspping

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// These are worked out from the figures in RFC 4379 §3.3 and §3.3.1.
const (
	oldMapping          = "0002 0018 05dc 01 02 c0000202 c6120002 00 00 0000 00064000 00003100"
	oldMappingAllRouter = "0002 0010 0000 02 00 e0000002 00000000 00 00 0000"
	oldMappingMultipath = "0002 001c 05dc 01 00 c0000202 c6120002 08 00 0008 7f020100 87ff0ffc 00064100"
	detailedMapping     = "0014 0010 05dc 02 00 e0000002 00000000 0000 0000"
)

func TestRFC4379_3_3_Layout(t *testing.T) {
	link := Interface{Router: addr("192.0.2.2"), Link: addr("198.18.0.2")}
	for text, want := range map[string]Mapping{
		oldMapping:          {Old: true, MTU: 1500, Interface: link, WantArrival: true, Labels: mpls.Stack{100, mpls.ImplicitNull}},
		oldMappingAllRouter: {Old: true, Interface: AllRouters(false)},
		oldMappingMultipath: {Old: true, MTU: 1500, Interface: link, Labels: mpls.Stack{100}, Multipath: octets("08 0008 00 7f020100 87ff0ffc")},
	} {
		b := octets(requestHeader + ldpStack + text)
		m, err := Parse(b)
		if err != nil || len(m.Unknown) > 0 || !reflect.DeepEqual(m.Mappings, []Mapping{want}) {
			t.Errorf("%s is read as %+v, %v", text, m, err)
		}
		if again := m.Append(nil); !bytes.Equal(again, b) {
			t.Errorf("got  % x\nwant % x", again, b)
		}
	}
}

func TestRFC4379_3_3_MalformedMappings(t *testing.T) {
	for name, tlvs := range map[string]string{
		"without its multipath fields": "0002 000c 05dc 01 00 c0000202 c6120002",
		"multipath beyond its end":     "0002 0014 05dc 01 00 c0000202 c6120002 02 00 0008 7f000001",
		"half a label":                 "0002 0012 05dc 01 00 c0000202 c6120002 00 00 0000 0006 0000",
		"address type 0":               "0002 0010 05dc 00 00 c0000202 c6120002 00 00 0000",
		"two in a request":             oldMapping + oldMapping,
	} {
		if m, err := Parse(octets(requestHeader + ldpStack + tlvs)); err == nil {
			t.Errorf("%s: got %+v", name, m)
		}
	}
}

func TestAnOldMappingGivesWayToADetailedOneAndToATree(t *testing.T) {
	m, err := Parse(octets(requestHeader + ldpStack + oldMapping + detailedMapping))
	if err != nil || len(m.Mappings) != 1 || m.Mappings[0].Old {
		t.Errorf("beside a detailed one: %+v, %v", m, err)
	}
	const srTree = "0001 0014 0029 000e 0001 04 00 c0000201 00000007 0002 0000"
	m, err = Parse(octets(requestHeader + "0002 0001 ff 000000" + srTree)) // RFC 6425 §3.5
	if err != nil || len(m.Mappings)+len(m.Unknown) > 0 {
		t.Errorf("on a tree: %+v, %v", m, err)
	}
}

func TestRFC8690_APrefixSegmentMayLeaveOutItsReservedOctets(t *testing.T) {
	prefix4 := SRPrefix{netip.MustParsePrefix("192.0.2.3/32"), ISIS}
	prefix6 := SRPrefix{netip.MustParsePrefix("2001:db8::3/128"), OSPF}
	for text, want := range map[string][]FEC{
		"0022 0006 c0000203 20 02 0000": {prefix4},
		"0022 0006 c0000203 20 02":      {prefix4},
		"0023 0012 20010db8 00000000 00000000 00000003 80 01 0000 0022 0008 c0000203 20 02 0000": {prefix6, prefix4},
		"0022 0005 c0000203 20 000000":  nil,
		"0022 0007 c0000203 20 02 0000": nil,
	} {
		if got, err := parseFECs(octets(text)); !reflect.DeepEqual(got, want) || (err == nil) != (want != nil) {
			t.Errorf("%s is read as %v, %v", text, got, err)
		}
	}
}

func TestRFC9961_3_2_1_1_TheFECOfATreeInstance(t *testing.T) {
	const root6 = "20010db8 00000000 00000000 00000001"
	want := SRTree{Root: addr("2001:db8::1"), TreeID: 7, InstanceID: 2}
	if got := appendFECs(nil, []FEC{want}); !bytes.Equal(got, octets("0029 001a 0002 10 00"+root6+"00000007 0002 0000")) {
		t.Errorf("it is written as % x", got)
	}
	if got, err := parseFECs(octets("0029 001a 0002 10 ff" + root6 + "00000007 0002 0000")); err != nil || got[0] != want {
		t.Errorf("with the reserved octet set, it is read as %v, %v", got, err)
	}
	for _, text := range []string{"0029 000e 0003 04 00 c0000201 00000007 0002", "0029 000e 0002 04 00 c0000201 00000007 0002"} {
		if got, err := parseFECs(octets(text)); err == nil {
			t.Errorf("%s is read as %v", text, got)
		}
	}
}
