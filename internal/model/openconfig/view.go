// Package openconfig shows a router's single-hop sessions as openconfig-bfd. It
// keeps no data: every read, edit and change is translated from or to the IETF
// tree in the router's datastore.
package openconfig

import (
	"context"
	"iter"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var (
	protocols = yangtree.MustPath("/routing/control-plane-protocols")
	// sessionList leads from a protocol to its single-hop sessions.
	sessionList = yangtree.MustPath("/bfd/ip-sh/sessions/session")
	allSessions = append(protocols.Child("control-plane-protocol"), sessionList...)
	interfaces  = yangtree.MustPath("/bfd/interfaces")
)

func interfacePath(name string) yangtree.Path { return interfaces.Child("interface", "id", name) }

func interfaceOf(session *yangtree.Node) string { return session.Child("interface").Value() }

// View is a router's datastore, seen through openconfig-bfd.
type View struct{ store *datastore.Store }

// NewView returns the view of a store that has the router schema.
func NewView(store *datastore.Store) *View { return &View{store} }

// Schema returns the schema of the view's data.
func (*View) Schema() *yangtree.Schema { return schema.OpenConfig() }

// Read returns a root with at least the content asked for.
func (v *View) Read(ctx context.Context, _ yangtree.Path, content yangtree.Content) (*yangtree.Node, error) {
	if content == yangtree.StateOnly {
		content = yangtree.All // OpenConfig's state repeats the config.
	}
	ietf, err := v.store.Read(ctx, allSessions, content)
	if err != nil {
		return nil, err
	}
	p := projection{root: v.Schema().Empty(), counters: true}
	p.advance(nil, ietf)
	return p.root, p.err
}

// changedSessions yields the two versions of each session that differs between
// two IETF roots. One of the two may be nil.
func changedSessions(before, after *yangtree.Node) iter.Seq2[*yangtree.Node, *yangtree.Node] {
	instances := func(root *yangtree.Node) *yangtree.Node { return root.At(protocols).Child("control-plane-protocol") }
	return func(yield func(before, after *yangtree.Node) bool) {
		for a, b := range yangtree.ChangedEntries(instances(before), instances(after)) {
			for old, session := range yangtree.ChangedEntries(a.At(sessionList), b.At(sessionList)) {
				if !yield(old, session) {
					return
				}
			}
		}
	}
}
