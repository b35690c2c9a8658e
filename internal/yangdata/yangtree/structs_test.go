package yangtree_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/openconfig/ygot/ygot"
	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestAnyIntentIsReadAndWrittenAsYgotDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		structs := anyIntent(t)
		tree, theirs := must(network.Encode(nil, structs)), new(model.Root)
		if err := model.Unmarshal(tree.JSON(true), theirs); err != nil || !reflect.DeepEqual(theirs, structs) {
			t.Fatalf("ygot reads %s otherwise: %v", tree.JSON(true), err)
		}
		emitted := must(ygot.EmitJSON(structs, &ygot.EmitJSONConfig{
			Format: ygot.RFC7951, RFC7951Config: &ygot.RFC7951JSONConfig{AppendModuleName: true}, SkipValidation: true,
		}))
		if back, err := network.ParseJSON(nil, []byte(emitted)); err != nil || !yangtree.Equal(back, tree) {
			t.Fatalf("%s does not read as %s: %v", emitted, tree.JSON(true), err)
		}
	})
}

func TestStructsAreCheckedAsTextIs(t *testing.T) {
	for want, spoil := range map[string]func(*model.PathpulseNetwork_Network_Lsps){
		"is not an IP address": func(l *model.PathpulseNetwork_Network_Lsps) { l.NextHop = new("x") },
		`"p" is listed twice`:  func(l *model.PathpulseNetwork_Network_Lsps) { l.Hops = []string{"p", "q", "p"} },
		"exclude each other": func(l *model.PathpulseNetwork_Network_Lsps) {
			l.GetOrCreateFec().GetOrCreateRsvp()
			l.Fec.Ldp = new("192.0.2.1/32")
		},
	} {
		lsp := new(model.PathpulseNetwork_Network_Lsps)
		spoil(lsp)
		if _, err := network.Encode(path(anLSP), lsp); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestTwoSpellingsOfAKeyAreOneKey(t *testing.T) {
	root := new(model.Root)
	instance := root.GetOrCreateRouting().GetOrCreateControlPlaneProtocols().GetOrCreateControlPlaneProtocol(model.IETFRouting_ControlPlaneProtocol_bfdv1, "a")
	for _, addr := range []string{"2001:db8::1", "2001:DB8:0::1"} {
		instance.GetOrCreateBfd().GetOrCreateIpSh().GetOrCreateSessions().GetOrCreateSession("e", addr)
	}
	if _, err := schema.Router().Encode(nil, root); !strings.Contains(fmt.Sprint(err), "defined twice") {
		t.Errorf("got %v", err)
	}
}

func TestAListIsNoStruct(t *testing.T) {
	at, lsp := path("/network/lsps"), new(model.PathpulseNetwork_Network_Lsps)
	if _, err := network.Encode(at, lsp); err == nil {
		t.Error("a struct encodes as a list")
	}
	if yangtree.Decode(intent(sample).At(at), lsp) == nil {
		t.Error("a list decodes into a struct")
	}
}
