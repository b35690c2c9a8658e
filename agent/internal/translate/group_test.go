package translate_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/all"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

func TestLSPsWithoutLabelsAreLeftToTheKernel(t *testing.T) {
	config := translated(t, file(oneKey, `mpls: {
		session-groups: {session-group: [{mpls-fec: "2001:DB8::2/128", min-interval: 50000}]},
		ingress-session: [{name: x, fec: {ldp: 192.0.2.2/32}, table: 7, interface: eth1}]}`))
	want(t, config.Ingress["2001:db8::2/128"], &lsp.Ingress{
		Params: spec.Params{Instance: "a", DesiredMinTx: 50 * time.Millisecond, RequiredMinRx: 50 * time.Millisecond, Multiplier: 3},
		LSP: spec.LSP{
			FEC: lspping.LDP{Prefix: netip.MustParsePrefix("2001:db8::2/128")}, IPv6: true, Table: rules.MainTable,
			Path: spec.Path{Push: frame.Push{TrafficClass: 6}},
		},
		Group: true, VerifyInterval: time.Minute, Multipath: lsp.Multipath{Interval: time.Minute},
	})
	if x := config.Ingress["x"]; !x.Unresolved() || x.Table != 7 || x.Interface != "eth1" {
		t.Errorf("got %+v", x)
	}

	for content, cause := range map[string]string{
		`{mpls-fec: 192.0.2.2/32, source-addr: "2001:db8::1"}]}`:                                            "not of the FEC's family",
		`{mpls-fec: 192.0.2.2/32}]}, ingress-session: [{name: 192.0.2.2/32, fec: {generic: 192.0.2.2/32}}]`: "already configured",
	} {
		_, err := new(translator).Config(parse(t, file(oneKey, "mpls: {session-groups: {session-group: ["+content+"}")))
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", content, err, cause)
		}
	}
}

func TestRFC9314_GroupListsItsSessions(t *testing.T) {
	sample := func(name, group, to string, state bus.State) status.Sample {
		return status.Sample{Status: status.Status{
			Session: bus.Session{Kind: bus.LSPIngress, Name: name, State: state}, Instance: "a", Keys: [2]string{group}, Destination: addr(to),
		}}
	}
	sessions := []status.Sample{
		sample("192.0.2.2/32@2", "192.0.2.2/32", "127.0.1.2", bus.Down), sample("192.0.2.2/32", "192.0.2.2/32", "127.0.1.1", bus.Up),
		sample("x", "", "127.0.1.3", bus.Up),
	}
	at := groupList.At("a", "192.0.2.2/32")
	root, err := translate.NewState("pe1", all.Kinds()).Tree(at, translate.Sources{Sessions: func(keep func(*status.Status) bool) (kept []status.Sample) {
		for _, s := range sessions {
			if keep(&s.Status) {
				kept = append(kept, s)
			}
		}
		return kept
	}})
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for s := range root.At(at).Child("sessions").Entries() {
		got = append(got, s.Child("mpls-dest-address").Value()+" "+s.Child("session-running").Child("local-state").Value())
	}
	want(t, got, []string{"127.0.1.1 up", "127.0.1.2 down"})
}
