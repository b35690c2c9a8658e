package web

import (
	"encoding/json"
	"iter"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// maxClosedNames bounds each list of paths in a closed incident. A thousand of
// those are kept, and every browser gets them all.
const maxClosedNames = 100

// table is a list of the model, as far as the page shows it.
type table struct {
	name   string
	at     yangtree.Path
	keys   []string
	fields fields
}

// fields names the children to send. One that has no fields is sent whole.
type fields map[string]fields

// tables is all that reaches a browser. What is not named here stays behind, as do
// the logins of routers and the cookies of pseudowires.
var tables = []table{
	newTable("nodes", "/network/nodes", "name",
		"description addresses maintenance state/agent-status state/sync-status state/sync-error state/found state/addresses state/disagreement"),
	newTable("links", "/network/links", "name", "description a/node a/interface z/node z/interface retired maintenance state"),
	newTable("risk-groups", "/network/risk-groups", "name", "links"),
	newTable("lsps", "/network/lsps", "name", "description from to hops state paths"),
	newTable("trees", "/network/trees", "name", "description head links tails/node tails/state state"),
	newTable("pseudowires", "/network/pseudowires", "name",
		"description a/node a/lsp a/attachment-circuit z/node z/lsp z/attachment-circuit hops state/status state/detail state/since"),
	newTable("loops", "/network/loops", "name", "link way hops state/status"),
	newTable("loop-plans", "/network/loop-plans", "name", "from state/gaps"),
	newTable("incidents", "/network/incidents", "id", "status kind severity cause summary suspects lsps pseudowires return-lost return-lost-tails trees "+
		"traffic rerouted unprotected time-down time-lost opened closed duration flaps silenced-by evidence traces timeline "+
		"affected impairments"),
	newTable("sessions", "/sessions/session", "node kind name",
		"state reason detail last-change down-count remote-address interface next-hop fec labels packet-path packet-path-detail timers/detection-time "+
			"verification/result verification/detail"),
}

func newTable(name, path, keys, others string) table {
	t := table{name, yangtree.MustPath(path), strings.Fields(keys), fields{}}
	for field := range strings.FieldsSeq(keys + " " + others) {
		parent := t.fields
		for step := range strings.SplitSeq(field, "/") {
			if parent[step] == nil {
				parent[step] = fields{}
			}
			parent = parent[step]
		}
	}
	return t
}

// view is the datastore at one moment. Config and state are kept apart, since
// merging them would lose what each shares with its earlier versions.
type view struct{ config, state *yangtree.Node }

// change gives a row its new value, or removes it if that is nil.
type change struct {
	Table string         `json:"table"`
	Key   []string       `json:"key"`
	Row   map[string]any `json:"row"`
}

// changes yields the rows that differ between two views, at the cost of the
// difference.
func (t table) changes(before, after view) iter.Seq[change] {
	return func(yield func(change) bool) {
		oldConfig, config, state := before.config.At(t.at), after.config.At(t.at), after.state.At(t.at)
		emit := func(key []string) bool {
			return yield(change{t.name, key, t.row(yangtree.Merge(config.Entry(key...), state.Entry(key...)))})
		}
		for was, is := range yangtree.ChangedEntries(oldConfig, config) {
			if !emit(t.key(was, is)) {
				return
			}
		}
		for was, is := range yangtree.ChangedEntries(before.state.At(t.at), state) {
			key := t.key(was, is)
			if sent := !yangtree.Equal(oldConfig.Entry(key...), config.Entry(key...)); !sent && !emit(key) {
				return
			}
		}
	}
}

func (t table) key(was, is *yangtree.Node) []string {
	if is == nil {
		is = was
	}
	key := make([]string, len(t.keys))
	for i, name := range t.keys {
		key[i] = is.Child(name).Value()
	}
	return key
}

func (t table) row(entry *yangtree.Node) map[string]any {
	if entry == nil || t.name == "links" && entry.Child("a") == nil { // It has only the name of a link that is not found.
		return nil
	}
	row := t.fields.object(entry)
	if t.name == "incidents" && entry.Child("status").Value() == "closed" {
		for _, list := range []string{"lsps", "pseudowires", "return-lost", "rerouted", "affected"} {
			if names := entry.Child(list); names.Len() > maxClosedNames {
				row[list], row[list+"-count"] = names.Values()[:maxClosedNames], names.Len()
			}
		}
	}
	return row
}

func (f fields) object(n *yangtree.Node) map[string]any {
	object := make(map[string]any, len(f))
	for name, within := range f {
		switch child := n.Child(name); {
		case child == nil:
		case len(within) == 0:
			object[name] = json.RawMessage(child.JSON(false))
		case child.IsList():
			var entries []any
			for entry := range child.Entries() {
				entries = append(entries, within.object(entry))
			}
			object[name] = entries
		default:
			object[name] = within.object(child)
		}
	}
	return object
}
