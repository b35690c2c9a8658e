package translate_test

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

const nullKey = "key: [{key-id: 0, crypto-algorithm: null-auth}]"

func singleHopWith(more string) string {
	return "ip-sh: {sessions: {session: [{interface: eth0, dest-addr: 192.0.2.2, " + more + "}]}}"
}

func TestRFC9978_7_AndRFC9764_5_TheStandardLeavesAreRead(t *testing.T) {
	c := translated(t, file(nullKey, singleHopWith("stability: true, pdu-size: 1400, authentication: {key-chain: k, meticulous: true}")))
	want(t, c.KeyChains["k"].Keys[0].Type, bfd.NullAuth)
	want(t, len(c.IP), 1)
	for _, s := range c.IP {
		want(t, s.Stability, true)
		want(t, s.PDUSize, 1400)
	}
}

func TestRefusalsOfLossAndPadding(t *testing.T) {
	const mixed = "key: [{key-id: 0, crypto-algorithm: null-auth}, {key-id: 1, crypto-algorithm: sha-1, key-string: {keystring: s}}]"
	const tree = "name: t, fec: {root: 192.0.2.1, mldp: {lsp-id: 1}}, "
	for text, cause := range map[string]string{
		file(oneKey, singleHopWith("stability: true")):                                    "set authentication/meticulous",
		file(oneKey, singleHopWith("stability: true, authentication: {key-chain: k}")):    "set authentication/meticulous",
		file(oneKey, "mpls: {multipoint-tail: [{"+tree+"labels: 500, stability: true}]}"): "set authentication/meticulous",
		file(mixed, singleHopWith("authentication: {key-chain: k}")):                      "null-auth beside real keys",
		file(oneKey, singleHopWith("pdu-size: 65535")):                                    "at most 9400",
		file(oneKey, singleHopWith("pdu-size: 9401")):                                     "at most 9400",
	} {
		if _, err := new(translator).Config(parse(t, text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", text, err, cause)
		}
	}
}
