package agent_test

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/openconfig/gnmi/proto/gnmi_ext"

	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/arbiter"
	"github.com/pathpulse/pathpulse/internal/testkit/storedtest"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestWhatTheFirstAgentStoredOpensWhole(t *testing.T) {
	dir := storedtest.Unpack(t, storedtest.AgentState)
	var got []string
	note := func(format string, args ...any) { got = append(got, fmt.Sprintf(format, args...)) }

	journal := must(datastore.OpenJournal(filepath.Join(dir, "config.journal"), schema.Router()))
	defer journal.Close()
	at := func(path string) *yangtree.Node { return journal.Config().At(yangtree.MustPath(path)) }
	note("revision %d, with key %s", journal.Revision(), at("/key-chains/key-chain[name=local]/key[key-id=1]/key-string/keystring").Value())
	for s := range at("/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=controller]/bfd/mpls/ingress-session").Entries() {
		note("config of %s, every %s µs", s.Child("name").Value(), s.Child("desired-min-tx-interval").Value())
	}

	for _, s := range must(handover.Read(filepath.Join(dir, "handover.jsonl"))) {
		note("to adopt: %s %s on %s, from %v port %d, sending %d octets and hearing %d", s.Kind, s.Name, s.FEC, s.Source, s.Port, len(s.Sent), len(s.Heard.Data))
	}

	_, refusal := must(arbiter.Open(dir)).Admit("", &gnmi_ext.MasterArbitration{Role: &gnmi_ext.Role{Id: "pathpulse-controller"}, ElectionId: &gnmi_ext.Uint128{}})
	note("%v", refusal)

	id, login := must(pki.Load(pki.OwnDir(dir))), must(pki.UsersOf(dir).ByPassword(t.Context(), "noc", []byte("only-a-fixture")))
	note("identity %s %s, user %s %s", id.Role(), id.Name(), login.Role, login.Name)

	want := []string{
		"revision 3, with key only-a-fixture",
		"config of east, every 200000 µs",
		"config of standby, every 200000 µs",
		"to adopt: lsp-ingress east on ldp 192.0.2.2/32, from 192.0.2.1 port 49153, sending 24 octets and hearing 52",
		"rpc error: code = PermissionDenied desc = election id 0 has been deposed by 1",
		"identity agent pe1, user admin noc",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}

func TestAnAgentsStateOfFormat2OpensWhole(t *testing.T) {
	dir := storedtest.Unpack(t, storedtest.AgentState2)
	if err := statedir.Check(dir); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"config.journal", "loaded.journal"} {
		journal := must(datastore.OpenJournal(filepath.Join(dir, name), schema.Router()))
		key := journal.Config().At(yangtree.MustPath("/key-chains/key-chain[name=local]/key[key-id=1]/key-string/keystring")).Value()
		journal.Close()
		if key != "only-a-fixture" {
			t.Errorf("%s has the key %q", name, key)
		}
	}

	must(pki.UsersOf(dir).ByPassword(t.Context(), "collector", []byte("only-a-fixture")))
	id := must(pki.Load(pki.OwnDir(dir)))
	defer must(id.Watch(dir, slog.New(slog.DiscardHandler)))()
	for holder, want := range map[pki.Peer]bool{
		{Role: pki.ReadOnly, Name: "former"}: true, {Role: pki.Agent, Name: "unseen"}: true, {Role: pki.Admin, Name: "admin"}: false,
	} {
		if got := !id.RevocationsOf(holder).Last.IsZero(); got != want {
			t.Errorf("%s is revoked: %v", holder, got)
		}
	}
}
