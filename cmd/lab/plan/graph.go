package plan

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/text/jsonc"
	"github.com/pathpulse/pathpulse/internal/text/textfile"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	maxGraphSize = 16 << 20
	// maxGraphName leaves room for two names in that of a link or an LSP.
	maxGraphName = 60
	// edgeEvery makes every third node of a graph an edge router.
	edgeEvery = 3
	// graphInterval is slow, since many routers share the machine's cores.
	graphInterval = "1s"
	// graphTree has no dash, and so is the name of no LSP.
	graphTree = "multicast"
	// graphServer sends the loops of graphPlan.
	graphServer, graphPlan = "mon", "core"
)

// graph is node-link JSON, as NetworkX writes it. Its older releases say "links".
type graph struct {
	Nodes []struct {
		ID   graphID `json:"id"`
		Name graphID `json:"name"`
	} `json:"nodes"`
	Edges []graphEdge `json:"edges"`
	Links []graphEdge `json:"links"`
}

type graphEdge struct {
	Source graphID `json:"source"`
	Target graphID `json:"target"`
}

// graphID is a JSON string or number.
type graphID string

func (id *graphID) UnmarshalJSON(b []byte) error {
	if json.Unmarshal(b, (*string)(id)) == nil || json.Unmarshal(b, (*json.Number)(id)) == nil {
		return nil
	}
	return fmt.Errorf("%.40q is no id or name: use a string or a number", b)
}

// LoadGraph plans a lab from a node-link JSON file: a router for each node, and
// along the shortest paths among every third of them, a mesh of LSPs and a tree.
func LoadGraph(file string) (*Plan, error) { return loadGraph(file, parseGraph) }

// LoadGraphForLoops plans a lab of the same routers with no agents, and a server beside the first
// that watches them by planned loops.
func LoadGraphForLoops(file string) (*Plan, error) {
	return loadGraph(file, func(name string, text []byte) (*Plan, error) { return planGraph(name, text, graph.addLoops) })
}

func loadGraph(file string, parse func(name string, text []byte) (*Plan, error)) (*Plan, error) {
	text, err := textfile.ReadRaw(file, maxGraphSize)
	if err != nil {
		return nil, err
	}
	p, err := parse(file, text)
	if err != nil {
		return nil, fmt.Errorf("graph %s: %w", file, err)
	}
	return p, nil
}

func parseGraph(name string, text []byte) (*Plan, error) {
	return planGraph(name, text, graph.addPaths)
}

// planGraph leaves it to monitor to add what is monitored, given the routers' names by their ids.
func planGraph(name string, text []byte, monitor func(graph, *Network, map[graphID]string) error) (*Plan, error) {
	text, err := textfile.Decode(name, text)
	if err != nil {
		return nil, err
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, errors.New("the file is empty")
	}
	standard, err := jsonc.Standardize(text)
	if err != nil {
		return nil, fmt.Errorf("it is not node-link JSON: %w%s", err, yangtree.PasteHint(text, math.MaxInt))
	}
	var g graph
	if err := json.Unmarshal(standard, &g); err != nil {
		return nil, fmt.Errorf("it is not node-link JSON: %w", err)
	}
	g.Edges = append(g.Edges, g.Links...)
	if len(g.Nodes) < 2 || len(g.Edges) == 0 {
		return nil, errors.New(`it needs at least two "nodes", and "edges" or "links" between them`)
	}
	if len(g.Nodes) > MaxNodes || len(g.Edges) > MaxLinks {
		return nil, tooLarge(len(g.Nodes), len(g.Edges))
	}
	intent := new(Network)
	names, err := g.addNodes(intent)
	if err != nil {
		return nil, err
	}
	if err := g.addLinks(intent, names); err != nil {
		return nil, err
	}
	if err := monitor(g, intent, names); err != nil {
		return nil, err
	}
	return newPlan(name, intent)
}

func (g graph) addPaths(intent *Network, names map[graphID]string) error {
	edges := g.edgeRouters(names)
	addMesh(intent, edges)
	intent.GetOrCreateProfiles("default").Interval = new(graphInterval)
	return addTree(intent, edges[0], edges[1:])
}

func (g graph) addLoops(intent *Network, names map[graphID]string) error {
	for _, node := range intent.Nodes {
		node.Agent = new(NoAgent)
	}
	server, gateway := unusedName(graphServer, intent), names[g.Nodes[0].ID]
	intent.GetOrCreateNodes(server)
	access := intent.GetOrCreateLinks(unusedName(server+"-"+gateway, intent))
	access.GetOrCreateA().Node, access.GetOrCreateZ().Node = &server, &gateway
	plan := intent.GetOrCreateLoopPlans(graphPlan)
	plan.From, plan.Metric = &server, new(uint32(1))
	return nil
}

// addNodes returns the routers' names by their ids.
func (g graph) addNodes(intent *Network) (map[graphID]string, error) {
	names := map[graphID]string{}
	for i, node := range g.Nodes {
		name := cmp.Or(oneLine(node.Name), oneLine(node.ID))
		switch {
		case oneLine(node.ID) == "":
			return nil, fmt.Errorf(`node %d has no "id"`, i+1)
		case names[node.ID] != "":
			return nil, fmt.Errorf("node %d: another node has the id %q", i+1, node.ID)
		case utf8.RuneCountInString(name) > maxGraphName:
			return nil, fmt.Errorf("node %d: its name is longer than %d characters", i+1, maxGraphName)
		}
		names[node.ID] = unusedName(name, intent)
		intent.GetOrCreateNodes(names[node.ID])
	}
	return names, nil
}

// oneLine makes a router's name of a label, which may be padded, or broken to fit a drawing.
func oneLine(label graphID) string { return strings.Join(strings.Fields(string(label)), " ") }

func (g graph) addLinks(intent *Network, names map[graphID]string) error {
	for i, edge := range g.Edges {
		if edge.Source == "" || edge.Target == "" {
			return fmt.Errorf(`edge %d needs a "source" and a "target"`, i+1)
		}
		for _, id := range []graphID{edge.Source, edge.Target} {
			if names[id] == "" {
				return fmt.Errorf("edge %d: no node has the id %q", i+1, id)
			}
		}
		a, z := names[edge.Source], names[edge.Target]
		if a == z {
			return fmt.Errorf("edge %d: both ends are on %q; a link joins two different nodes", i+1, a)
		}
		link := intent.GetOrCreateLinks(unusedName(a+"-"+z, intent))
		link.GetOrCreateA().Node, link.GetOrCreateZ().Node = &a, &z
	}
	return nil
}

// edgeRouters returns at least two.
func (g graph) edgeRouters(names map[graphID]string) []string {
	var edges []string
	for i := 0; i < len(g.Nodes); i += edgeEvery {
		edges = append(edges, names[g.Nodes[i].ID])
	}
	if len(edges) == 1 { // Even the smallest graph has something to monitor.
		edges = append(edges, names[g.Nodes[len(g.Nodes)-1].ID])
	}
	return edges
}

func addMesh(intent *Network, edges []string) {
	for _, from := range edges {
		for _, to := range edges {
			if from != to {
				lsp := intent.GetOrCreateLsps(numbered(from+"-"+to, func(name string) bool { return intent.Lsps[name] != nil }))
				lsp.From, lsp.To = &from, &to
			}
		}
	}
}

// addTree joins the shortest paths from the head. They make a tree, since every
// router on a path agrees with it. A tail out of reach is refused with its LSPs.
func addTree(intent *Network, head string, tails []string) error {
	topology, err := completeTopology(intent)
	if err != nil {
		return err
	}
	tree, paths := intent.GetOrCreateTrees(graphTree), topology.Graph().ShortestPaths(head)
	tree.Head = &head
	tree.GetOrCreateFec().GetOrCreateMldp().LspId = new(uint32(1))
	for _, tail := range tails {
		tree.GetOrCreateTails(tail)
		tree.Links = append(tree.Links, network.LinkNames(paths[tail])...)
	}
	slices.Sort(tree.Links)
	tree.Links = slices.Compact(tree.Links)
	return nil
}

// unusedName names a node or a link. The two share one set of names.
func unusedName(base string, intent *Network) string {
	return numbered(base, func(name string) bool { return intent.Nodes[name] != nil || intent.Links[name] != nil })
}

// numbered adds a number to a name that is taken, as that of a parallel link is.
func numbered(base string, taken func(string) bool) string {
	name := base
	for i := 2; taken(name); i++ {
		name = fmt.Sprint(base, "-", i)
	}
	return name
}
