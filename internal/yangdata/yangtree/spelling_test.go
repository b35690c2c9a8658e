package yangtree_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/goyang/pkg/yang"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	underMPLS = "/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=a]/bfd/mpls"
	anIngress = underMPLS + "/ingress-session[name=a]"
	aLinkEnd  = "/network/links[name=a]/a"
)

func TestEngineersSpellingsAreMadeCanonical(t *testing.T) {
	for _, c := range [][3]string{
		{anLSP + "/next-hop", "::ffff:192.0.2.1", "192.0.2.1"},
		{anLSP + "/next-hop", "0:0:0:0:0:FFFF:C000:0201/128", "192.0.2.1"},
		{anLSP + "/next-hop", "[2001:DB8::1]", "2001:db8::1"},
		{anLSP + "/destination", "::FFFF:127.0.0.9", "::ffff:127.0.0.9"},
		{anLSP + "/fec/rsvp/extended-tunnel-id", "::ffff:192.0.2.1", "::ffff:192.0.2.1"},
		{anLSP + "/fec/static/source/node-id", "::ffff:192.0.2.1", "192.0.2.1"},
		{aSession + "/source-addr", "192.0.2.1/24", "192.0.2.1"},
		{aSession + "/source-addr", "fe80::1%ge-0/0/0", "fe80::1%ge-0/0/0"},
		{aLinkEnd + "/address", "198.51.100.0/31", "198.51.100.0"},
		{aLinkEnd + "/address", "198.51.100.1 /31", "198.51.100.1"},
		{aLinkEnd + "/address", "198.51.100.1 255.255.255.252", "198.51.100.1"},
		{aLinkEnd + "/address", "198.51.100.2/255.255.255.252", "198.51.100.2"},
		{aLinkEnd + "/address", "2001:db8::/127", "2001:db8::"},
		{aLinkEnd + "/address", "FE80::1/64", "fe80::1"},
		{aLinkEnd + "/interface", "HundredGigE0/0/0/35.4094", "HundredGigE0/0/0/35.4094"},

		{anLSP + "/fec/ldp", "192.0.2.1", "192.0.2.1/32"},
		{anLSP + "/fec/ldp", "2001:0DB8::1", "2001:db8::1/128"},
		{anLSP + "/fec/ldp", "192.0.2.0 255.255.255.0", "192.0.2.0/24"},
		{anLSP + "/fec/ldp", "::ffff:192.0.2.1", "192.0.2.1/32"},
		{anLSP + "/fec/ldp", "::ffff:192.0.2.0/120", "192.0.2.0/24"},
		{anLSP + "/fec/ldp", "0.0.0.0/0", "0.0.0.0/0"},

		{aProfile + "/interval", "50 ms", "50ms"},
		{aProfile + "/interval", "1.5 sec", "1.5s"},
		{aProfile + "/interval", ".5s", "500ms"},
		{aProfile + "/interval", "3300000 ns", "3300us"},
		{aProfile + "/verify-interval", "1 min 30 s", "90s"},
		{aProfile + "/verify-interval", "0", "0s"},
		{anLSP + "/multipath/interval", "2 min", "120"},
		{aSession + "/min-interval", "3.3 ms", "3300"},
		{aSession + "/desired-min-tx-interval", "50000", "50000"},
		{aSession + "/required-min-rx-interval", "1s", "1000000"},
		{aChain + "/accept-tolerance/duration", "1h", "3600"},
		{underMPLS + "/multipoint-head[name=a]/verify-jitter", "1.5 s", "1500"},
		{aSession + "/min-interval", "50000.0", "50000"},

		{anLSP + "/labels", "16001 / Exp-Null", "16001/explicit-null"},
		{anLSP + "/labels", "imp-null", "implicit-null"},
		{anLSP + "/table", "main", "254"},
		{underMPLS + "/bgp/as", "1.10", "65546"},
	} {
		got, err := parseValues(c[0], c[1])
		if err != nil || got.Value() != c[2] {
			t.Errorf("%q became %q, %v; want %q", c[1], got.Value(), err, c[2])
		}
		if again, err := parseValues(c[0], c[2]); !yangtree.Equal(again, got) {
			t.Errorf("%q does not read back: %q, %v", c[2], again.Value(), err)
		}
	}
}

func TestAmbiguousSpellingsAreRefusedWithTheCause(t *testing.T) {
	for _, c := range [][3]string{
		{aLinkEnd + "/address", "198.51.100.0/30", "is a subnet"},
		{aLinkEnd + "/address", "2001:db8::/64", "is a subnet"},
		{aLinkEnd + "/address", "198.51.100.3/30", "is the broadcast address of 198.51.100.0/30"},
		{aLinkEnd + "/address", "198.51.100.1/33", "has no prefix length from 0 to 32"},
		{aLinkEnd + "/address", "198.51.100.1/", "has no prefix length"},
		{aLinkEnd + "/address", "198.51.100.1 24", "is not an IP address"},
		{aLinkEnd + "/address", "198.51.100.1 198.51.100.2", "is not a netmask"},
		{aLinkEnd + "/address", "198.051.100.001", "octal"},
		{anLSP + "/fec/ldp", "192.0.2.1 0.0.0.0", "is not a netmask"},
		{anLSP + "/fec/ldp", "192.0.2.0 0.0.0.255", "is not a netmask"},
		{anLSP + "/fec/ldp", "fe80::1%eth0", "is not an IP prefix"},
		{anLSP + "/fec/static/source/node-id", "2001:db8::1", "is not an IPv4 address"},
		{aProfile + "/interval", "1,5 s", "decimals or thousands"},
		{aProfile + "/interval", "-1 s", "is negative"},
		{aProfile + "/interval", "5 ns", "is not a whole number of microseconds"},
		{anIngress + "/verify-interval", "1500 ms", "is not a whole number of seconds"},
		{anIngress + "/min-interval", "3.3", "is not a whole number of microseconds, and is not a duration with its unit"},
		{anIngress + "/min-interval", "2 h", "is out of range: 0 to 4294967295 microseconds"},
		{anIngress + "/local-multiplier", "3 s", "is not a whole number"},
		{anIngress + "/min-interval", "50.000", "is not a whole number"},
		{anIngress + "/labels", "16 001", "is not a label stack"},
		{underMPLS + "/bgp/as", "65001.0", "is not a whole number"},
	} {
		if got, err := parseValues(c[0], c[1]); !says(err, c[2]) {
			t.Errorf("%q: got %q, %v; want %q", c[1], got.Value(), err, c[2])
		}
	}
}

func TestAFilterMayHaveAPrefixInBothForms(t *testing.T) {
	got, err := parseValues(underMPLS+"/egress-limits/allow-from", "192.0.2.0/24", "::ffff:192.0.2.0/120")
	if !slices.Equal(got.Values(), []string{"192.0.2.0/24"}) {
		t.Errorf("got %v, %v", got.Values(), err)
	}
}

func TestAnAgentTakesNoInterfaceNameThatIsTooLongForLinux(t *testing.T) {
	var leaves int
	schema.Router().EachConfigNode(func(at yangtree.Path, typ *yang.YangType, _ int) {
		if typ == nil || !strings.HasSuffix(typ.Name, "interface-name") {
			return
		}
		leaves++
		if _, err := schema.Router().ParseValues(at, "sixteen-letters!"); !says(err, "must have 1 to 15") {
			t.Errorf("%v: got %v", at, err)
		}
	})
	if leaves == 0 {
		t.Error("no leaf was tried")
	}
}

func TestARoutersWholeEntryForAnInterfaceIsTaken(t *testing.T) {
	const entry = `{"interfaces": {"interface": [{"name": "eth0", "type": "ethernetCsmacd", "enabled": false%s}]}}`
	parse := func(more string) (*yangtree.Node, error) {
		return schema.Router().ParseJSON(nil, fmt.Appendf(nil, entry, more))
	}
	want := must(parse(""))
	for _, more := range []string{
		`, "ietf-ip:ipv4": {"address": [{"ip": "192.0.2.1", "prefix-length": 31}]}, "ietf-ip:ipv6": {}`,
		`, "ipv4": {"mtu": 1500}, "ipv6": {"enabled": false}, "link-up-down-trap-enable": "enabled"`,
		`, "ietf-network-instance:bind-ni-name": "blue", "example-vendor:type": "wan"`,
	} {
		if got, err := parse(more); !yangtree.Equal(got, want) {
			t.Errorf("%s: got %v", more, err)
		}
	}
	for _, typo := range []string{`, "descriptio": "x"`, `, "ietf-interfaces:descriptio": "x"`} {
		if _, err := parse(typo); !says(err, `did you mean "description"?`) {
			t.Errorf("%s: got %v", typo, err)
		}
	}
	if _, err := schema.Router().ParseJSON(path(anIngress), []byte(`{"ietf-ip:ipv4": {}}`)); !says(err, "is not known here") {
		t.Errorf("outside an interface: got %v", err)
	}

	config := must(xmltree.Parse([]byte(`<config><interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"><interface>
		<name>eth0</name><type>ethernetCsmacd</type><enabled>false</enabled>
		<ipv4 xmlns="urn:ietf:params:xml:ns:yang:ietf-ip"><mtu>1500</mtu></ipv4><speed xmlns="urn:example:vendor">10G</speed>
		</interface></interfaces></config>`)))
	if got, err := yangtree.EditXML(schema.Router().Empty(), config, yangtree.OpMerge); !yangtree.Equal(got, want) {
		t.Errorf("as XML: got %v", err)
	}
}
