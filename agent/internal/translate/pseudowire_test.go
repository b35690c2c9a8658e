package translate_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

func TestTheManualsPseudowiresAreAccepted(t *testing.T) {
	page, err := os.ReadFile("../../../docs/pseudowires.md")
	if err != nil {
		t.Fatal(err)
	}
	example := regexp.MustCompile("(?s)```yaml\n(vccv:.*?)```").FindSubmatch(page)[1]
	c := translated(t, "routing:\n control-plane-protocols:\n  control-plane-protocol:\n  - type: bfdv1\n    name: a\n    bfd:\n      "+
		strings.ReplaceAll(string(example), "\n", "\n      "))
	want(t, c.Pseudowires["blue"].Channel, vccv.Channel{Wire: vccv.Wire{ControlWord: true}, CC: vccv.InBand, CV: vccv.RawStatus})
	want(t, c.Pseudowires["green"].Ends.Remote.String(), "192.0.2.2:1701")
}

func TestRefusalsOfPseudowires(t *testing.T) {
	const labels, tunnel = "in-label: 500, out-label: 600, next-hop: 198.18.0.1", "local-addr: 192.0.2.1, in-session-id: 1, out-session-id: 2"
	wires := func(entries string) string { return "vccv: {pseudowire: [{name: x, " + entries + "}]}" }
	for content, cause := range map[string]string{
		wires("cc-type: 2, mpls: {control-word: false, " + labels + "}"):                                             "RFC 5885 §3.3, rule 3",
		wires("cc-type: 4, mpls: {" + labels + "}"):                                                                  "RFC 7708",
		wires("mpls: {" + labels + "}}, {name: y, mpls: {" + labels + "}"):                                           "label 500 is also given",
		wires("mpls: {"+labels+"}") + ", mpls: {egress-binding: [{name: b, labels: 500, fec: {ldp: 192.0.2.1/32}}]}": `a label of egress-binding "b" too`,
		wires(`l2tp: {remote-addr: "2001:db8::2", ` + tunnel + "}"):                                                  "of one family",
		wires(`l2tp: {remote-addr: 192.0.2.2, in-cookie: "01:02", ` + tunnel + "}"):                                  "4 or 8 octets",
		wires("l2tp: {remote-addr: 192.0.2.2, udp: {local-port: 4784}, " + tunnel + "}"):                             "another protocol",
	} {
		if _, err := new(translator).Config(parse(t, file(oneKey, content))); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", content, err, cause)
		}
	}
}
