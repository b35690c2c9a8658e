package plan

import (
	"cmp"
	"encoding/json"

	"github.com/pathpulse/pathpulse/internal/model/receivers"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// OwnTail is a multipoint-tail of an unmanaged router, as its own operator would configure it.
type OwnTail struct {
	Name   string         `json:"name"`
	FEC    map[string]any `json:"fec"`
	Labels string         `json:"labels"`
	Active bool           `json:"active"`
}

// OwnTails returns those of each unmanaged router, for the trees under a root.
func (t Topology) OwnTails(root *yangtree.Node) (map[string][]OwnTail, error) {
	intent, tails := root.At(NetworkPath), map[string][]OwnTail{}
	nodes := map[string]Node{}
	for _, node := range t.Nodes {
		nodes[node.Name] = node
	}
	for tree := range intent.Child("trees").Entries() {
		sharedModes := map[string]string{}
		for _, shared := range receivers.SharedTails(intent, tree) {
			sharedModes[shared.Node] = shared.Entry.Child("mode").Value()
		}
		for _, name := range receivers.TreeTails(intent, tree) {
			own, head := tree.Child("tails").Entry(name), nodes[tree.Child("head").Value()]
			tail := OwnTail{
				Name:   tree.Child("name").Value(),
				Labels: cmp.Or(own.Child("labels").Value(), tree.Child("labels").Value()),
				Active: cmp.Or(own.Child("mode").Value(), sharedModes[name], tree.Child("tail-mode").Value()) != "silent",
			}
			if !nodes[name].Unmanaged || tail.Labels == "" || len(head.Loopbacks) == 0 || tree.Child("fec") == nil {
				continue
			}
			tail.FEC = map[string]any{"root": head.Loopbacks[0].String()} // Unless the tree gives its own.
			if err := json.Unmarshal(tree.Child("fec").JSON(false), &tail.FEC); err != nil {
				return nil, err
			}
			tails[name] = append(tails[name], tail)
		}
	}
	return tails, nil
}
