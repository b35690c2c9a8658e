package schema

import (
	"io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/yang"
)

func TestEachOfOurModulesIsListedWithItsRevision(t *testing.T) {
	listed := append(Router().Modules(), Network().Modules()...)
	files, _ := fs.Glob(yang.Modules, "*.yang")
	for _, file := range files {
		text, _ := fs.ReadFile(yang.Modules, file)
		_, latest, _ := strings.Cut(string(text), "\n  revision ")
		want := module(strings.TrimSuffix(file, ".yang"), ours, latest[:len(revision)])
		if !strings.Contains(string(text), `namespace "`+want.Namespace+`"`) || !slices.ContainsFunc(listed, func(m yangtree.Module) bool {
			return m.Name == want.Name && m.Revision == want.Revision && m.Namespace == want.Namespace
		}) {
			t.Errorf("%+v is not listed", want)
		}
	}
	if len(files) == 0 {
		t.Error("no module is embedded")
	}
}

func TestAControllersEntriesAreKept(t *testing.T) {
	config := func(names ...string) *yangtree.Node {
		var chains, instances string
		for _, name := range names {
			chains, instances = chains+`{name: "`+name+`:k"},`, instances+"{type: bfdv1, name: "+name+"},"
		}
		text := "key-chains: {key-chain: [" + chains + "]}\nrouting: {control-plane-protocols: {control-plane-protocol: [" + instances + "]}}"
		document, err := Router().ParseFile("f", []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		return document.Root
	}
	got, err := KeepControllerEntries(config("old", "controller"), config("new"))
	if err != nil || !yangtree.Equal(got, config("new", "controller")) {
		t.Errorf("got %s, %v", got.JSON(false), err)
	}
}
