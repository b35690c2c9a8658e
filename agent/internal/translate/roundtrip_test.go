package translate_test

import (
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/all"
	"github.com/pathpulse/pathpulse/agent/internal/kind/loop"
	"github.com/pathpulse/pathpulse/agent/internal/kind/sbfd"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func TestInitiatorsLoopsAndTheReflectorHaveDefaults(t *testing.T) {
	translator := translate.New(all.Kinds())
	const reflector = "reflector: {discriminators: [7]}, "
	c, err := translator.Config(parse(t, file(oneKey, reflector+`mpls: {sbfd-session: [{`+someLSP+`}],
	  loop-session: [{name: x, labels: 100/101, next-hop: 198.18.0.1, return-labels: 200, measure-delay: true, desired-min-tx-interval: 50000}]}`)))
	if err != nil {
		t.Fatal(err)
	}
	seamless, looped := spec.Section[sbfd.Config](c), spec.Section[loop.Config](c).Loops["x"]
	want(t, seamless.Initiators["x"].Method.(sbfd.Target), 0xc0000202)
	want(t, seamless.Reflector.Discriminators, []bfd.Discriminator{7})
	want(t, seamless.Reflector.RequiredMinRx, 10*time.Millisecond)
	want(t, looped.Method.(*loop.Return), &loop.Return{Labels: mpls.Stack{200}})
	want(t, []any{looped.NoFEC, looped.CountLoss, looped.RequiredMinRx, looped.DelayInterval}, []any{true, true, 50 * time.Millisecond, time.Second})

	c, err = translator.Config(parse(t, file(oneKey, reflector)))
	if err != nil || spec.Section[sbfd.Config](c).Reflector != seamless.Reflector {
		t.Errorf("a commit that leaves the reflector alone has replaced it (%v)", err)
	}
}

func TestBadInitiatorsLoopsAndReflectorsAreRefused(t *testing.T) {
	labels := func(n int) string { return strings.Repeat("100/", n-1) + "100" }
	looped := func(members string) []string {
		return []string{"mpls: {loop-session: [{name: x, next-hop: 198.18.0.1, " + members + "}]}"}
	}
	for words, instances := range map[string][]string{
		"17 labels are more than the 16":           looped("labels: " + labels(17)),
		"17 labels in all, and a loop may have 16": looped("labels: " + labels(9) + ", return-labels: " + labels(8)),
		"18 labels in all":                         looped("entropy-label: 99, labels: " + labels(16)),
		"it has no fec":                            looped("table: 254"),
		"is not routable":                          looped("labels: 100, source-addr: 127.0.0.1"),
		"it has no remote-discriminator":           {`mpls: {sbfd-session: [{name: x, fec: {ldp: "2001:db8::2/128"}}]}`},
		"where reflectors expect it":               {`mpls: {sbfd-session: [{name: x, fec: {ldp: "2001:db8::2/128"}, destination: "::1"}]}`},
		"one of each family":                       {"reflector: {discriminators: [1], source-addrs: [192.0.2.1, 192.0.2.2]}"},
		"intervals are in microseconds":            {"reflector: {discriminators: [1], required-min-rx-interval: 10}"},
		"only one may have it":                     {"reflector: {discriminators: [1]}", "reflector: {discriminators: [2]}"},
	} {
		if _, err := new(translator).Config(parse(t, file(oneKey, instances...))); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%v: got %v, want %q", instances, err, words)
		}
	}
	translated(t, file(oneKey, looped("labels: "+labels(8)+", return-labels: "+labels(8))...))
}
