package startup

import (
	"fmt"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/configfile"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// version returns a file in which the one node has a number as its description.
func version(n int) *configfile.Startup {
	doc := must(schema.Network().ParseFile("f", fmt.Appendf(nil, "network: {nodes: [{name: p1, description: %d}]}", n)))
	return &configfile.Startup{Text: fmt.Sprint("text ", n), Document: doc, Meaning: configfile.Digest(doc.Root)}
}

// historyBy has each user commit the next version.
func historyBy(users ...string) (history []datastore.Revision) {
	before := schema.Network().Empty()
	for i, user := range users {
		after := version(i + 1).Document.Root
		history = append(history, datastore.Revision{Number: uint64(i + 1), Commit: datastore.Commit{Before: before, After: after, User: user}})
		before = after
	}
	return history
}

func loadOf(n int) load {
	return load{File: version(n).Meaning, Revision: uint64(n), Intent: version(n).Meaning}
}

func TestWhichIntentFilesHaveBeenCommittedBefore(t *testing.T) {
	history := historyBy("file a", "file b", "noc", "ci")
	unreadable := &configfile.Startup{Text: "text 2", Fault: yangtree.Errorf(nil, "it has no value")}
	for name, c := range map[string]struct {
		loads    loads
		file     *configfile.Startup
		history  []datastore.Revision
		revision uint64 // zero if it has not
	}{
		"unchanged":                       {loads{all: map[string]load{"": loadOf(2)}}, version(2), history, 2},
		"unchanged, beyond the history":   {loads{all: map[string]load{"": loadOf(2)}}, version(2), history[3:], 2},
		"applied since":                   {loads{all: map[string]load{"": loadOf(2)}}, version(3), history, 3},
		"put back on purpose":             {loads{all: map[string]load{"": loadOf(2)}}, version(1), history, 0},
		"older than another controller's": {loads{all: map[string]load{"": loadOf(1), "other": loadOf(2)}}, version(1), history, 1},
		"a new controller's":              {loads{all: map[string]load{"other": loadOf(2)}}, version(2), history[3:], 2},
		"the first release's":             {loads{text: "text 9"}, version(9), history, 2},
		"the first release's, reformed":   {loads{text: "other text"}, version(2), history, 2},
		"the first release's, unreadable": {loads{text: "text 2"}, unreadable, history, 2},
		"unreadable":                      {loads{text: "text 1"}, unreadable, history, 0},
		"the intent was lost":             {loads{all: map[string]load{"": loadOf(2)}}, version(2), nil, 0},
	} {
		if got, ok := c.loads.find(c.file, c.history); ok != (c.revision > 0) || ok && got.Revision != c.revision {
			t.Errorf("%s: got %v at revision %d", name, ok, got.Revision)
		}
	}
}

func TestWhichCommitsAreLaterThanAnIntentFile(t *testing.T) {
	history := historyBy("file a", "file b", "noc")
	stored := history[2].After
	const second, third = `revision 2 by "file b"`, `revision 3 by "noc"`
	for name, c := range map[string]struct {
		all     map[string]load
		history []datastore.Revision
		loaded  *yangtree.Node
		later   []string
	}{
		"its own load":            {map[string]load{"": loadOf(1), "other": loadOf(2)}, history, history[0].After, []string{third, second}},
		"the first release's":     {nil, history, history[1].After, []string{third}},
		"only another's":          {map[string]load{"other": loadOf(2)}, history, schema.Network().Empty(), []string{third, second, `revision 1 by "file a"`}},
		"of an intent since lost": {map[string]load{"": loadOf(7)}, history, history[1].After, []string{third}},
		"beyond the history":      {map[string]load{"": loadOf(1)}, history[2:], nil, []string{third, "perhaps some before revision 3, where the history starts"}},
		"beyond it, and undone":   {map[string]load{"": {Revision: 1, Intent: version(3).Meaning}}, history[2:], stored, []string{third}},
	} {
		loaded, blame := (&loads{all: c.all}).since(stored, c.history)
		later := blame([]yangtree.Path{yangtree.MustPath("/network/nodes[name=p1]/description")})
		if !yangtree.Equal(loaded, c.loaded) || !slices.Equal(later, c.later) {
			t.Errorf("%s: got %s and %q", name, loaded.JSON(false), later)
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
