package coverage_test

import (
	"reflect"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network/coverage"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestATreeCoversItsSharedAndItsTracedLinks(t *testing.T) {
	const own = `"links": ["ce", "bc"], "tails": [{"node": "c"}, {"node": "e"}]}]`
	for _, other := range []string{
		`"receivers": ["g"]}], "receiver-groups": [{"name": "g", ` + own,
		`"tails": [{"node": "c"}, {"node": "e"}], "state": {"branches": [{"link": "bc"}, {"link": "ce"}]}}]`,
	} {
		text := strings.Replace(network, own, other, 1)
		root, err := schema.Network().ParseJSON(yangtree.MustPath("/network"), []byte(text))
		if err != nil || text == network {
			t.Fatal("the network cannot be rewritten: ", err)
		}
		if got, want := coverage.Read(root).Report(), read(t).Report(); !reflect.DeepEqual(got, want) {
			t.Errorf("with %s\ngot  %+v\nwant %+v", other, got, want)
		}
	}
}
