package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// probe has the agent where a path starts ping or trace it, and names the
// routers that answer.
func (c *core) probe(ctx context.Context, r *probe.Request, emit func(probe.Event) error) error {
	root, err := c.datastore.Read(ctx, yangtree.Path{{Name: "network"}}, yangtree.ConfigOnly)
	if err != nil {
		return err
	}
	network := root.Child("network")
	if r.From, err = origin(network, c.monitor.State, r); err != nil {
		return err
	}
	agent := network.Child("nodes").Entry(r.From).Child("agent").Value()
	if agent == "" {
		return fmt.Errorf("node %q has no agent to send the requests", r.From)
	}
	router, err := southbound.Dial(r.From, agent, c.identity)
	if err != nil {
		return err
	}
	defer router.Close()

	names := map[netip.Addr]string{}
	for link := range network.Child("links").Entries() {
		for _, end := range []*yangtree.Node{link.Child("a"), link.Child("z")} {
			if addr, _ := netip.ParseAddr(end.Child("address").Value()); addr.IsGlobalUnicast() {
				names[addr] = end.Child("node").Value()
			}
		}
	}
	for node := range network.Child("nodes").Entries() {
		for _, text := range node.Child("addresses").Values() {
			addr, _ := netip.ParseAddr(text) // The commit checked it.
			if names[addr] = node.Child("name").Value(); names[addr] == r.From {
				r.Sources = append(r.Sources, addr)
			}
		}
	}
	err = router.Probe(ctx, r, func(e probe.Event) error {
		for _, a := range e.Answers() {
			a.Node = names[a.From]
		}
		return emit(e)
	})
	if err != nil {
		return errors.New("node " + r.From + ": " + err.Error()) // Its gRPC code is not ours to pass on.
	}
	return nil
}

// origin returns the node that a probe starts at. Only the state has the LSPs of meshes.
func origin(network *yangtree.Node, state func(yangtree.Path) *yangtree.Node, r *probe.Request) (string, error) {
	if r.From != "" {
		if network.Child("nodes").Entry(r.From) == nil {
			return "", fmt.Errorf("the intent has no node named %q", r.From)
		}
		return r.From, nil
	}
	if r.Name == "" {
		return "", errors.New("a controller needs the name of an LSP or a tree, or --from with the node to start at")
	}
	named := func(name string) *yangtree.Node {
		at := yangtree.Path{{Name: "network"}}.Child("lsps", "name", name)
		return cmp.Or(network.Child("lsps").Entry(name), state(at).At(at))
	}
	lsp, tree := named(r.Name), network.Child("trees").Entry(r.Name)
	for i := strings.LastIndex(r.Name, "@"); lsp == nil && tree == nil && i > 0; i = strings.LastIndex(r.Name[:i], "@") {
		lsp = named(r.Name[:i]) // It is one of an LSP's equal-cost paths.
	}
	switch {
	case lsp != nil:
		return lsp.Child("from").Value(), nil
	case tree != nil:
		return tree.Child("head").Value(), nil
	}
	return "", fmt.Errorf("the intent has no LSP or tree named %q", r.Name)
}
