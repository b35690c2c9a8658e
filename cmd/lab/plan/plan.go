// Package plan works out what a lab consists of: it completes an intent, and
// derives the topology, the IP paths and the label tables from it. It touches no
// network and needs no privileges.
package plan

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

//go:embed labs/*.yaml
var builtIn embed.FS

// Demo is the name of the default lab.
const Demo = "demo"

// NetworkPath is where an intent is, in the controller's tree.
var NetworkPath = yangtree.MustPath("/network")

// errNoLinks is for an intent that has paths, and leaves its links to be found.
var errNoLinks = errors.New(`the intent has no links: a lab is wired from its file, so it needs its links written out under network/links; ` +
	`see "Your own lab" in docs/lab.md`)

// Network is an intent.
type Network = model.PathpulseNetwork_Network

// Plan is a lab that is ready to be built.
type Plan struct {
	// Name is that of the built-in lab, or of the file that it came from.
	Name     string
	Topology Topology
	// Intent is the completed node at NetworkPath.
	Intent *yangtree.Node
	// Text is Intent as a file. An intent that lacked nothing keeps its comments.
	Text []byte

	source *yangtree.Document // nil for a graph
}

// Names lists the built-in labs.
func Names() []string {
	files, _ := builtIn.ReadDir("labs") // It is embedded, so it is there.
	names := make([]string, len(files))
	for i, f := range files {
		names[i] = strings.TrimSuffix(f.Name(), ".yaml")
	}
	return names
}

// Load plans the built-in lab of that name, or else the one in that intent file.
func Load(nameOrFile string) (*Plan, error) {
	text, err := builtIn.ReadFile("labs/" + nameOrFile + ".yaml")
	if err != nil {
		text, err = os.ReadFile(nameOrFile)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%q is neither a file nor a built-in lab (%s)", nameOrFile, strings.Join(Names(), ", "))
	}
	if err != nil {
		return nil, err
	}
	return Parse(nameOrFile, text)
}

// Parse plans the lab in an intent file.
func Parse(name string, text []byte) (*Plan, error) {
	doc, err := schema.Network().ParseFile(name, text)
	if err != nil {
		return nil, err
	}
	if err := yangtree.Validate(schema.Network().Empty(), doc.Root); err != nil {
		return nil, doc.Locate(err)
	}
	network, err := Decode(doc.Root)
	if err != nil {
		return nil, doc.Locate(err)
	}
	if len(network.Links) == 0 && len(network.Lsps)+len(network.Meshes)+len(network.Trees)+len(network.LoopPlans) > 0 {
		return nil, errNoLinks
	}
	p, err := newPlan(name, network)
	if err != nil {
		return nil, doc.Locate(err)
	}
	p.source = doc
	if yangtree.Equal(p.Intent, doc.Root.At(NetworkPath)) {
		p.Text = bytes.Clone(text)
	}
	return p, nil
}

// Decode reads what is at NetworkPath under root.
func Decode(root *yangtree.Node) (*Network, error) {
	network := new(Network)
	if node := root.At(NetworkPath); node != nil {
		return network, yangtree.Decode(node, network)
	}
	return network, nil
}

func newPlan(name string, network *Network) (*Plan, error) {
	topology, err := completeTopology(network)
	if err != nil {
		return nil, err
	}
	completeSIDs(network)
	if err := expandMeshes(network); err != nil {
		return nil, err
	}
	if err := completeLSPs(network, topology.Graph()); err != nil {
		return nil, err
	}
	completeTrees(network)
	if _, problems := NewSignaller(topology).Tables(network); len(problems) > 0 {
		return nil, errors.Join(problems...)
	}
	intent, err := schema.Network().Encode(NetworkPath, network)
	if err != nil {
		return nil, err
	}
	root, err := schema.Network().Empty().Put(NetworkPath, intent)
	if err != nil {
		return nil, err
	}
	return &Plan{Name: name, Topology: topology, Intent: intent, Text: root.YAML()}, nil
}

// Locate adds the lines of the lab's file to a controller's refusal of Intent.
func (p *Plan) Locate(err error) error {
	if p.source == nil {
		return err
	}
	return p.source.Locate(err)
}

func entryPath(list, name string) yangtree.Path { return NetworkPath.Child(list, "name", name) }
