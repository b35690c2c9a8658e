package agentclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/internal/model/receivers"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// Prober runs pings and traces from the agents.
type Prober struct {
	// Identity is nil without TLS.
	Identity *pki.Identity
	// Intent reads the config of the controller's datastore.
	Intent interface {
		Read(ctx context.Context, path yangtree.Path, content yangtree.Content) (*yangtree.Node, error)
	}
	// State returns the monitor's state under a path. Only that has the LSPs of meshes.
	State func(yangtree.Path) *yangtree.Node
	// Found returns a root with the nodes, addresses and links that were found.
	Found func() *yangtree.Node
}

// Probe has the agent where a path starts ping or trace it, and names the routers that answer.
func (p Prober) Probe(ctx context.Context, r *probe.Request, emit func(probe.Event) error) error {
	root, err := p.Intent.Read(ctx, yangtree.Path{{Name: "network"}}, yangtree.ConfigOnly)
	if err != nil {
		return err
	}
	intent := yangtree.Merge(root, p.Found()).Child("network")
	r.From, err = Origin(intent, p.State, r)
	if err != nil {
		return err
	}
	origin := intent.Child("nodes").Entry(r.From)
	addr := origin.Child("agent").Value()
	if addr == "" {
		return fmt.Errorf("node %q has no agent to send the requests", r.From)
	}
	r.Sources = append(r.Sources, network.ReadAddresses(origin)...)

	router, err := southbound.Dial(r.From, addr, p.Identity)
	if err != nil {
		return err
	}
	defer router.Close()
	names := nodesByAddress(intent)
	err = router.Probe(ctx, r, func(e probe.Event) error {
		if e.Start != nil {
			e.Start.NoAgent = askedWithoutAgents(intent, p.State, r)
		}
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

// Origin returns the node that a probe starts at, given the config of /network and a way to read state.
func Origin(intent *yangtree.Node, state func(yangtree.Path) *yangtree.Node, r *probe.Request) (string, error) {
	if r.From != "" {
		if intent.Child("nodes").Entry(r.From) == nil {
			return "", fmt.Errorf("the intent has no node named %q", r.From)
		}
		return r.From, nil
	}
	if r.Name == "" {
		return "", errors.New("a controller needs the name of an LSP or a tree, or --from with the node to start at")
	}
	if lsp := findLSP(intent, state, r.Name); lsp != nil {
		return lsp.Child("from").Value(), nil
	}
	if tree := intent.Child("trees").Entry(r.Name); tree != nil {
		return tree.Child("head").Value(), nil
	}
	// It may be one of an LSP's equal-cost paths.
	for name := range network.MemberOf(r.Name) {
		if lsp := findLSP(intent, state, name); lsp != nil {
			return lsp.Child("from").Value(), nil
		}
	}
	return "", fmt.Errorf("the intent has no LSP or tree named %q", r.Name)
}

// findLSP returns one of the intent or of a mesh, or nil.
func findLSP(intent *yangtree.Node, state func(yangtree.Path) *yangtree.Node, name string) *yangtree.Node {
	at := yangtree.Path{{Name: "network"}}.Child("lsps", "name", name)
	return cmp.Or(intent.Child("lsps").Entry(name), state(at).At(at))
}

// askedWithoutAgents returns, in order, the routers that a probe is known to ask, or nil if one of them has an agent.
func askedWithoutAgents(intent *yangtree.Node, state func(yangtree.Path) *yangtree.Node, r *probe.Request) []string {
	var nodes, links []string
	if lsp := findLSP(intent, state, r.Name); lsp != nil {
		at := yangtree.Path{{Name: "network"}}.Child("lsps", "name", r.Name).Child("state")
		nodes, links = []string{lsp.Child("to").Value()}, slices.Concat(lsp.Child("hops").Values(), state(at).At(at).Child("hops").Values())
	} else if tree := intent.Child("trees").Entry(r.Name); tree != nil {
		nodes, links = receivers.TreeTails(intent, tree), receivers.TreeLinks(intent, tree)
	}
	if r.Trace {
		for _, name := range links {
			link := intent.Child("links").Entry(name)
			nodes = append(nodes, link.Child("a").Child("node").Value(), link.Child("z").Child("node").Value())
		}
	}
	nodes = slices.DeleteFunc(nodes, func(node string) bool { return node == "" || node == r.From })
	if slices.ContainsFunc(nodes, func(node string) bool { return intent.Child("nodes").Entry(node).Child("agent") != nil }) {
		return nil
	}
	slices.Sort(nodes)
	return slices.Compact(nodes)
}

// nodesByAddress returns the node that has each address, of its own or on a link.
func nodesByAddress(intent *yangtree.Node) map[netip.Addr]string {
	names := map[netip.Addr]string{}
	for link := range intent.Child("links").Entries() {
		for _, end := range []*yangtree.Node{link.Child("a"), link.Child("z")} {
			if addr, _ := netip.ParseAddr(end.Child("address").Value()); addr.IsGlobalUnicast() {
				names[addr] = end.Child("node").Value()
			}
		}
	}
	for node := range intent.Child("nodes").Entries() {
		for _, addr := range network.ReadAddresses(node) {
			names[addr] = node.Child("name").Value()
		}
	}
	return names
}
