package yangtree_test

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	anLSP    = "/network/lsps[name=a]"
	aProfile = "/network/profiles[name=a]"
	aKey     = "/network/key-chains[name=a]/keys[id=1]"
	aSession = "/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=a]/bfd/ip-sh/sessions/session[interface=e][dest-addr=::1]"
	aChain   = "/key-chains/key-chain[name=a]"
)

func parseValues(at string, values ...string) (*yangtree.Node, error) {
	if strings.HasPrefix(at, "/network") {
		return network.ParseValues(path(at), values...)
	}
	return schema.Router().ParseValues(path(at), values...)
}

func TestValuesAreMadeCanonical(t *testing.T) {
	for _, c := range [][3]string{
		{anLSP + "/next-hop", "2001:0DB8:0:0::1", "2001:db8::1"},
		{anLSP + "/fec/ldp", "192.0.2.77/24", "192.0.2.0/24"},
		{anLSP + "/fec/ldp", "2001:DB8::1/32", "2001:db8::/32"},
		{anLSP + "/traffic-class", "+007", "7"},
		{anLSP + "/description", " Kept As It Is ", " Kept As It Is "},
		{anLSP + "/interface", " eth0 ", "eth0"},
		{anLSP + "/interface", "\tfifteen-letters\u00a0\n", "fifteen-letters"},
		{"/network/links[name=a]/a/interface", " Ethernet 1/1 ", "Ethernet 1/1"},
		{"/network/pseudowires[name=a]/z/attachment-circuit", "blue0 ", "blue0"},
		{aSession + "/interface", " e ", "e"},
		{aProfile + "/interval", "3.3MS", "3.3ms"},
		{aKey + "/secret-hex", "DE:AD", "de:ad"},
		{aKey + "/send/from", "2030-01-31 12:00:00z", "2030-01-31T12:00:00Z"},
		{aSession + "/source-addr", "FE80::1%eth0.7", "fe80::1%eth0.7"},
		{aChain + "/key[key-id=1]/crypto-algorithm", "ietf-key-chain:MD5", "md5"},
		{aChain + "/key[key-id=1]/key-id", "18446744073709551615", "18446744073709551615"},
	} {
		if got, err := parseValues(c[0], c[1]); err != nil || got.Value() != c[2] {
			t.Errorf("%q became %q, %v; want %q", c[1], got.Value(), err, c[2])
		}
	}
}

func TestBadValuesAreRefusedInWords(t *testing.T) {
	for _, c := range [][3]string{
		{anLSP + "/next-hop", "192.0.2.256", "is not an IP address"},
		{anLSP + "/next-hop", "fe80::1%eth0", "has a zone"},
		{aSession + "/source-addr", "fe80::1%\x1b[2J", "is not an IP address"},
		{aSession + "/source-addr", "fe80::1%\xff", "is not an IP address"},
		{anLSP + "/fec/ldp", "192.0.2", "is not an IP prefix"},
		{anLSP + "/traffic-class", "1.5", "is not a whole number"},
		{anLSP + "/traffic-class", "+-0", "is not a whole number"},
		{anLSP + "/traffic-class", "-1", "is out of range: 0 to 7"},
		{anLSP + "/traffic-class", "99999999999999999999", "is out of range: 0 to 7"},
		{aSession + "/interface", "sixteen-letters!", "has 16 characters, and must have 1 to 15"},
		{anLSP + "/interface", "  ", "has 0 characters, and must have 1 to 255"},
		{anLSP + "/from", "", "has 0 characters"},
		{aProfile + "/interval", "50", "is not a duration with its unit, such as 50ms"},
		{aProfile + "/multiplier", "0", "is out of range: 1 to 255"},
		{aKey + "/send/from", "2030-02-30T12:00:00Z", "is not a time"},
		{aKey + "/send/from", "2030-01-31T1:00:00Z", "is not a time"},
		{aKey + "/send/from", "2030-01-31T12:00:00+23:00", "is not a time"},
		{aChain + "/key[key-id=1]/crypto-algorithm", "ietf-bfd:md5", "md5 belongs to module ietf-key-chain"},
		{aChain + "/key[key-id=1]/lifetime/send-lifetime/always", "false", "has no value"},
		{aChain + "/key[key-id=1]/key-string/keystring", "hunter2\x00", "the secret holds a control character"},
		{"/interfaces/interface[name=a]/type", "ethernetCsmad", `did you mean "ethernetCsmacd"?`},
	} {
		got, err := parseValues(c[0], c[1])
		if got != nil || err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", c[1], err, c[2])
		}
	}
}

func TestOnlyLeafListsOrderedByTheUserKeepTheirOrder(t *testing.T) {
	for at, want := range map[string][]string{anLSP + "/hops": {"b", "a"}, "/network/risk-groups[name=a]/links": {"a", "b"}} {
		if got := must(parseValues(at, "b", "a")).Values(); !slices.Equal(got, want) {
			t.Errorf("%s is %v", at, got)
		}
	}
}

func TestAnyNameSurvivesEveryForm(t *testing.T) {
	tricky := []string{"<<", "~", "- a", "a: b", "*a", "!a", "0x10", "1e3", "2030-01-31", "\r", "\n", " ", "\u0085", "\u2028", "\ufeff", "\x7f", "]", `\`, "/"}
	pieces := rapid.SliceOfN(rapid.OneOf(rapid.SampledFrom(tricky), rapid.StringN(1, 3, -1)), 1, 3)
	rapid.Check(t, func(t *rapid.T) {
		name := strings.Join(pieces.Draw(t, "name"), "")
		at := path("/network").Child("lsps", "name", name).Child("hops")
		hops, err := network.ParseValues(at, name)
		if err != nil {
			t.Skip("YANG has no such string")
		}
		tree := must(network.Empty().Put(at, hops))
		if back := must(yangtree.ParsePath(at.String())); tree.At(back) != hops {
			t.Fatalf("its path became %v", back)
		}
		for _, text := range [][]byte{tree.YAML(), tree.JSON(true)} {
			if back, err := network.ParseFile("f", text); err != nil || !yangtree.Equal(back.Root, tree) {
				t.Fatalf("%s does not read back: %v", text, err)
			}
		}
	})
}
