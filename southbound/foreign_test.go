package southbound

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// oneLSP has a key chain with a secret, and an ingress for 192.0.2.1/32.
func oneLSP(secret string) *yangtree.Node {
	return must(schema.Router().ParseFile("config.yaml", []byte(`
key-chains: {key-chain: [{name: "controller:k", key: [{key-id: 1, crypto-algorithm: md5, key-string: {keystring: `+secret+`},
  lifetime: {send-lifetime: {start-date-time: "2030-01-01T00:00:00Z"}, accept-lifetime: {start-date-time: "2030-01-01T00:00:00Z"}}}]}]}
routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: controller, bfd: {mpls: {ingress-session: [
  {name: west, fec: {ldp: 192.0.2.1/32}, source-addr: 192.0.2.9, local-multiplier: 3, desired-min-tx-interval: 50000}]}}}]}}`))).Root
}

// routerData is oneLSP as a router might write it, beside entries that are not
// ours, with more inside the session group.
func routerData(more string) string {
	return `<data><key-chains xmlns="` + ietfSpace + `key-chain"><key-chain><name>theirs</name></key-chain>
<key-chain><name>controller:k</name><key><key-id>1</key-id><crypto-algorithm>md5</crypto-algorithm>
<lifetime><send-accept-lifetime><start-date-time>2030-01-01T01:00:00+01:00</start-date-time></send-accept-lifetime></lifetime></key></key-chain></key-chains>
<routing xmlns="` + ietfSpace + `routing"><control-plane-protocols>
<control-plane-protocol><type>static</type><name>controller</name></control-plane-protocol>
<control-plane-protocol><type xmlns:b="` + ietfSpace + `bfd-types">b:bfdv1</type><name>controller</name>
<bfd xmlns="` + ietfSpace + `bfd"><mpls xmlns="` + ietfSpace + `bfd-mpls"><egress><enabled>false</enabled></egress>
<session-groups><session-group><mpls-fec>192.0.2.1/32</mpls-fec><admin-down>false</admin-down><offload xmlns="urn:vendor">true</offload>
<desired-min-tx-interval> 50000 </desired-min-tx-interval>` + more + `</session-group></session-groups>
</mpls></bfd></control-plane-protocol></control-plane-protocols></routing></data>`
}

func bring(t *testing.T, f *Foreign, want *yangtree.Node) error {
	if err := f.Refresh(t.Context()); err != nil {
		return err
	}
	return f.Push(t.Context(), want)
}

func TestEditsAreMadeUnderLock(t *testing.T) {
	const (
		refusal = "<rpc-error><error-tag>in-use</error-tag><error-severity> error </error-severity><error-message>busy</error-message></rpc-error>"
		edited  = "lock running, lock candidate, edit-config candidate, "
		freed   = "unlock candidate, unlock running"
	)
	both := []string{base11, writableRunning, candidate}
	for _, c := range []struct {
		capabilities           []string
		refused, want, wantErr string
	}{
		{both, "", edited + "commit, " + freed, "<nil>"},
		{[]string{base10, writableRunning}, "", "lock running, edit-config running, unlock running", "<nil>"},
		{both, "lock candidate", "lock running, lock candidate", "refuses lock: in-use: busy"},
		{both, "edit-config candidate", edited + "discard-changes, " + freed, "refuses edit-config"},
		{both, "commit", edited + "commit, discard-changes, " + freed, "refuses commit"},
		{[]string{base10}, "", "", "neither a candidate nor"},
	} {
		s := newScripted(t, c.capabilities...)
		s.reply(c.refused, refusal)
		err := bring(t, s.dial(t), oneLSP("a"))
		if got, _ := s.take(); got != strings.TrimSuffix("login, get-config, "+c.want, ", ") || !strings.Contains(fmt.Sprint(err), c.wantErr) {
			t.Errorf("%v, refusing %q: %s: %v", c.capabilities, c.refused, got, err)
		}
	}
}

func TestOnlyOurDifferencesAreSent(t *testing.T) {
	s := newScripted(t, base11, writableRunning)
	f := s.dial(t)
	for _, c := range []struct {
		why, more    string
		want         *yangtree.Node
		sent, unsent string
	}{
		{"secrets are unknown at first", "", oneLSP("a"), "<keystring>a<", "routing"},
		{"nothing differs", "", oneLSP("a"), "", ""},
		{"a secret changes", "", oneLSP("b"), "<keystring>b<", "routing"},
		{"someone changes our group", "<local-multiplier>9</local-multiplier>", oneLSP("b"), "<local-multiplier>3<", "key-chain"},
		{"we withdraw", "", nil, `"delete"><name>controller:k<`, "theirs"},
	} {
		s.reply("get-config", routerData(c.more))
		if err := bring(t, f, c.want); err != nil {
			t.Fatal(err)
		}
		requests, edit := s.take()
		if c.sent == "" && requests != "get-config" || c.sent != "" && (!strings.Contains(edit, c.sent) || strings.Contains(edit, c.unsent)) {
			t.Errorf("%s: %s: %s", c.why, requests, edit)
		}
	}
}

func TestAnotherHostKeyGetsNoPassword(t *testing.T) {
	s := newScripted(t, base10)
	s.login.HostKey = string(ssh.MarshalAuthorizedKey(newKey().PublicKey()))
	err := s.dial(t).Refresh(t.Context())
	if requests, _ := s.take(); requests != "" || !strings.Contains(fmt.Sprint(err), "its host key is SHA256:") {
		t.Errorf("%q: %v", requests, err)
	}
}

func TestASessionThatWasClosedIsOpenedAgain(t *testing.T) {
	s := newScripted(t, base10)
	f := s.dial(t)
	first := f.Refresh(t.Context())
	s.hangUp()
	if err := cmp.Or(first, f.Refresh(t.Context())); err != nil {
		t.Error(err)
	}
}

func TestACallEndsWithItsContext(t *testing.T) {
	s := newScripted(t, base10)
	s.reply("get", "hang")
	ctx, cancel := context.WithCancel(t.Context())
	go func() { <-s.hung; cancel() }()
	if _, _, err := s.dial(t).Poll(ctx, nil); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestPolledStateReadsAsAnAgents(t *testing.T) {
	state := func(local, diagnostic, remote string) string {
		return "<sessions><local-discriminator>7</local-discriminator><session-running><local-state>" + local +
			"</local-state><local-diagnostic>" + diagnostic + "</local-diagnostic><remote-state>" + remote +
			"</remote-state></session-running><session-statistics><down-count>2</down-count></session-statistics></sessions>"
	}
	s := newScripted(t, base11)
	f, stamps := s.dial(t), map[uint64]bool{}
	for _, c := range []struct {
		sessions string
		state    bus.State
		reason   bus.Reason
		downs    uint32
	}{
		{"", bus.Down, bus.Absent, 0},
		{"<sessions/>", bus.Down, bus.Starting, 0},
		{state("up", "none", "up"), bus.Up, "", 2},
		{state("init", "none", "down"), bus.Init, bus.Starting, 2},
		{state("down", "none", "adminDown"), bus.Down, bus.Starting, 2},
		{state("down", "neighbor-down", "down"), bus.Down, bus.PeerDown, 2},
		{state("down", "neighbor-down", "adminDown"), bus.Down, bus.PeerAdminDown, 2},
		{state("down", "path-down", "up"), bus.Down, bus.NoAnswer, 2},
		{state("adminDown", "admin-down", "down"), bus.AdminDown, bus.Disabled, 2},
		{state("up", "none", "up") + state("down", "control-expiry", "up"), bus.Down, bus.Timeout, 4},
	} {
		s.reply("get", routerData(c.sessions))
		all, stamp, err := f.Poll(t.Context(), oneLSP("a"))
		if err != nil || len(all) != 1 {
			t.Fatal(all, err)
		}
		if got := all[0]; got.Name != "west" || got.State != c.state || got.Reason != c.reason || got.DownCount != c.downs {
			t.Errorf("%s gives %+v", c.sessions, got)
		}
		stamps[stamp] = true
	}
	s.reply("get", routerData("<local-multiplier>9</local-multiplier>"))
	if _, stamp, _ := f.Poll(t.Context(), nil); len(stamps) != 1 || stamps[stamp] {
		t.Error("the stamp must follow the config, and not the state")
	}
}
