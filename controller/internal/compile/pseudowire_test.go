package compile_test

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// wired adds pseudowires between pe1 and pe3, and the LSP back that they need.
func wired(entries ...string) []string {
	return []string{"  lsps:", "  pseudowires: [{" + strings.Join(entries, "}, {") + "}]\n  lsps:\n" +
		"    - {name: back, from: pe3, to: pe1, labels: 201, egress-labels: 202, next-hop: 198.51.100.7}"}
}

const (
	overMPLS = "name: w, a: {node: pe1, label: 500, lsp: plain}, z: {node: pe3, label: 600, lsp: back}"
	overL2TP = `name: l, transport: l2tp-udp, a: {node: pe1, session-id: 1, cookie: "01:02:03:04"}, z: {node: vendor, session-id: 2, udp-port: 5000}`
)

func wireAt(c *compiler, node, name string) *yangtree.Node {
	return c.Routers()[node].At(compile.BFDPath().Child("vccv").Child("pseudowire", "name", name))
}

func TestBothEndsOfAPseudowireAreDerived(t *testing.T) {
	c := compiled(wired(overMPLS, overL2TP)...)
	wantJSON(t, wireAt(c, "pe1", "w").Child("mpls"), "{control-word:true,in-label:500,interface:eth1,labels:101,next-hop:198.51.100.1,out-label:600,traffic-class:6}")
	wantJSON(t, wireAt(c, "pe3", "w").Child("mpls"), "{control-word:true,in-label:600,labels:201,next-hop:198.51.100.7,out-label:500,traffic-class:6}")
	wantJSON(t, wireAt(c, "pe1", "l").Child("l2tp"),
		"{in-cookie:01:02:03:04,in-session-id:1,local-addr:192.0.2.1,out-session-id:2,remote-addr:192.0.2.9,udp:{local-port:1701,remote-port:5000}}")

	change := must(c.Plan(intent(append(wired(overMPLS, overL2TP), `"101"`, "111")...).Root))
	c.Adopt(change)
	if labels := wireAt(c, "pe1", "w").Child("mpls").Child("labels").Value(); labels != "111" || len(changed[any](change, network.Pseudowire)) != 1 {
		t.Errorf("after its LSP changed it pushes %s, and %d pseudowires were derived", labels, len(changed[any](change, network.Pseudowire)))
	}
}

func TestPseudowiresThatAreRefused(t *testing.T) {
	edit := func(entry string, pairs ...string) []string {
		return wired(strings.NewReplacer(pairs...).Replace(entry))
	}
	for want, replacements := range map[string][]string{
		"no CV type in common (RFC 5885 §3.3)":                edit(overMPLS, "plain", "plain, cv-types: raw", "back", "back, cv-types: udp"),
		"no CC type in common":                                edit(overMPLS, "plain", "plain, cc-types: 1", "back", "back, cc-types: 2"),
		"only with a control word (RFC 5885 §3.3, rule 3)":    wired(overMPLS + ", control-word: false, cc-type: 3, cv-type: raw"),
		"CC type 1 needs a control word":                      wired(overMPLS + ", control-word: false, cc-type: 1"),
		"L2TPv3 has only CC type 1":                           wired(overL2TP + ", cc-type: 2"),
		`lsp "back" does not lead from "pe1" to "pe3"`:        edit(overMPLS, "plain", "back"),
		"it needs the lsp that carries its traffic":           edit(overMPLS, ", lsp: back", ""),
		`it needs the label that node "pe3" receives it with`: edit(overMPLS, "label: 600, ", ""),
		"does not go with transport l2tp-ip":                  edit(overL2TP, "l2tp-udp", "l2tp-ip"),
		"a cookie has 4 or 8 octets":                          edit(overL2TP, ":04", ""),
		"3784 is that of another protocol":                    edit(overL2TP, "5000", "3784"),
		`node "vendor" has no IPv6 address`:                   wired(overL2TP + ", family: ipv6"),
		`at node "pe1", label 202 is taken by "back"`:         edit(overMPLS, "500", "202"),
		`at node "pe1", label 500 is taken by "w"`:            wired(overMPLS, strings.NewReplacer("name: w", "name: x", "600", "601").Replace(overMPLS)),
		`session ID 1 is taken by "l"`:                        wired(overL2TP, strings.Replace(overL2TP, "name: l", "name: m", 1)),
	} {
		for _, each := range []*compiler{newCompiler(), compiled(wired(overMPLS, overL2TP)...)} {
			if _, err := each.Plan(intent(replacements...).Root); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	}
	taking := append([]string{"hops: [pe1-p1, p1-pe3]", "hops: [pe1-p1, p1-pe3], egress-labels: 600"}, wired(overMPLS)...)
	if _, err := compiled(wired(overMPLS)...).Plan(intent(taking...).Root); err == nil || !strings.Contains(err.Error(), "label 600 is taken") {
		t.Errorf("an LSP that takes a pseudowire's label: got %v", err)
	}
}
