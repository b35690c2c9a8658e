package safeguard

import (
	"strings"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Path is an LSP, a tree or a pseudowire of the intent, or a session in a router's own config.
type Path struct {
	Kind string `json:"kind"`
	Name string `json:"name"`
}

type monitoredPath struct {
	Path
	// entry defines it. For an LSP of a mesh that is the mesh, and ends says which.
	entry *yangtree.Node
	ends  [2]string
}

func (p monitoredPath) isOpenEgress() bool { return p.Kind == egressKind }

func (p monitoredPath) isDisabled() bool { return p.entry.Child("admin-down").Value() == "true" }

// likeness is the same for two paths that differ only in what they are called.
func (p monitoredPath) likeness() string {
	parts := []string{p.Kind, p.ends[0], p.ends[1]}
	for _, field := range p.entry.Names() {
		if field != "name" && field != "description" && field != "nodes" {
			parts = append(parts, field, string(p.entry.Child(field).JSON(false)))
		}
	}
	return strings.Join(parts, "\x00")
}

func monitored(config *yangtree.Node) []monitoredPath {
	if network := config.Child("network"); network != nil {
		return intentPaths(network)
	}
	return routerPaths(config)
}

const treeKind = "tree"

func intentPaths(network *yangtree.Node) (paths []monitoredPath) {
	for _, kind := range []string{"lsp", treeKind, "pseudowire", "loop-plan"} {
		for entry := range network.Child(kind + "s").Entries() {
			if entry.Child("monitored").Value() != "false" && (kind != treeKind || hasTails(network, entry)) {
				paths = append(paths, monitoredPath{Path: Path{kind, entry.Child("name").Value()}, entry: entry})
			}
		}
	}
	for mesh := range network.Child("meshes").Entries() {
		paths = append(paths, meshPaths(mesh, network.Child("nodes"))...)
	}
	return paths
}

// meshPaths expands a mesh as the controller does, which leaves out the pairs that
// nothing could monitor.
func meshPaths(mesh, nodes *yangtree.Node) (paths []monitoredPath) {
	name, members := mesh.Child("name").Value(), mesh.Child("nodes").Values()
	for _, from := range members {
		ingress := nodes.Entry(from)
		configured := ingress.Child("agent") != nil || ingress.Child("netconf") != nil
		if probe := mesh.Child("probe").Value(); probe != "" && probe != "bfd" && ingress.Child("agent") == nil {
			continue
		}
		for _, to := range members {
			if from != to && (configured || nodes.Entry(to).Child("agent") != nil) {
				paths = append(paths, monitoredPath{Path{"lsp", name + ":" + from + ":" + to}, mesh, [2]string{from, to}})
			}
		}
	}
	return paths
}

var instances = yangtree.MustPath("/routing/control-plane-protocols/control-plane-protocol")

// sessionLists are those of a BFD instance whose entries are sessions, with their keys.
var sessionLists = []struct {
	kind string
	path yangtree.Path
	keys []string
}{
	{"single-hop session", yangtree.MustPath("/bfd/ip-sh/sessions/session"), []string{"interface", "dest-addr"}},
	{"multihop session", yangtree.MustPath("/bfd/ip-mh/session-groups/session-group"), []string{"source-addr", "dest-addr"}},
	{"session-group", yangtree.MustPath("/bfd/mpls/session-groups/session-group"), []string{"mpls-fec"}},
	{"ingress-session", yangtree.MustPath("/bfd/mpls/ingress-session"), []string{"name"}},
	{"egress-binding", yangtree.MustPath("/bfd/mpls/egress-binding"), []string{"name"}},
	{"multipoint-head", yangtree.MustPath("/bfd/mpls/multipoint-head"), []string{"name"}},
	{"multipoint-tail", yangtree.MustPath("/bfd/mpls/multipoint-tail"), []string{"name"}},
	{"pseudowire", yangtree.MustPath("/bfd/vccv/pseudowire"), []string{"name"}},
}

// egressKind is that of an egress for any ingress, whose sessions are not in the config.
const egressKind = "egress"

// routerPaths leaves out a controller's sessions, which no file replaces.
func routerPaths(config *yangtree.Node) (paths []monitoredPath) {
	for _, instance := range config.Select(instances) {
		name := instance.Child("name").Value()
		if name == schema.ControllerInstance {
			continue
		}
		for _, list := range sessionLists {
			for entry := range instance.At(list.path).Entries() {
				var keys []string
				for _, key := range list.keys {
					keys = append(keys, entry.Child(key).Value())
				}
				paths = append(paths, monitoredPath{Path: Path{list.kind, strings.Join(keys, " ")}, entry: entry})
			}
		}
		if egress := instance.At(openEgress); egress.Child("enabled").Value() == "true" {
			paths = append(paths, monitoredPath{Path: Path{egressKind, name}, entry: egress})
		}
	}
	return paths
}
