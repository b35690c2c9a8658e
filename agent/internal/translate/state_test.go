package translate_test

import (
	"testing"

	"github.com/pathpulse/pathpulse/agent/internal/kind/all"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestOnlyTheSessionsThatAPathReachesAreRead(t *testing.T) {
	sessions := []status.Status{
		{Session: bus.Session{Kind: bus.LSPIngress, Name: "a"}},
		{Session: bus.Session{Kind: bus.LSPIngress, Name: "b"}},
		{Session: bus.Session{Kind: bus.IPMultihop, Name: "ip"}, Instance: "i", Keys: [2]string{"192.0.2.1", "192.0.2.2"}},
	}
	instance := translate.InstancePath("i").String()
	for path, names := range map[string]string{
		"/":                         "a b ip ",
		"/sessions":                 "a b ip ",
		"/.../state":                "a b ip ",
		"/sessions/session[name=*]": "a b ip ",
		"/sessions/session[name=b]": "b ",
		instance:                    "ip ",
		instance + "/ip-mh":         "ip ",
		instance + "/summary":       "",
		instance + "/ip-mh/summary": "",
	} {
		var read string
		_, err := translate.NewState("pe1", all.Kinds()).Tree(yangtree.MustPath(path), translate.Sources{
			Agent: func() *model.PathpulseBfd_Agent { return new(model.PathpulseBfd_Agent) },
			Sessions: func(keep func(*status.Status) bool) []status.Sample {
				for _, s := range sessions {
					if keep(&s) {
						read += s.Name + " "
					}
				}
				return nil
			},
		})
		if err != nil || read != names {
			t.Errorf("%s: read %q (%v), want %q", path, read, err, names)
		}
	}
}

func TestAChangeThatNobodyWatchesAllocatesNothing(t *testing.T) {
	state, store := translate.NewState("pe1", all.Kinds()), datastore.New(schema.Router(), nil, nil)
	up := &status.Status{Session: bus.Session{Kind: bus.LSPIngress, Name: "a", State: bus.Up}}
	down := &status.Status{Session: bus.Session{Kind: bus.LSPIngress, Name: "a", State: bus.Down}}
	observe := func(before, after *status.Status) {
		if err := state.Observe(store, before, after); err != nil {
			t.Fatal(err)
		}
	}
	observe(nil, up)
	if n := testing.AllocsPerRun(100, func() { observe(up, down); observe(down, up) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}
