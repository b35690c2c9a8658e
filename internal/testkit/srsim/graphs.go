package srsim

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Backbones are the names of the real topologies.
var Backbones = []string{"geant", "AttMpls", "germany50"}

// Backbone returns one of those, with the Server beside its i-th router. Each link has the metric
// 10, which makes many equal-cost ways, or else its length.
func Backbone(t testing.TB, name string, gateway int, byLength bool) *Network {
	t.Helper()
	var graph struct {
		Nodes []struct{ ID any }
		Edges []struct {
			Source, Target any
			Dist           float64
		}
	}
	text, err := os.ReadFile(filepath.Join(os.Getenv("PATHPULSE_SHARED"), "topologies", name+".json"))
	if errors.Is(err, fs.ErrNotExist) && os.Getenv("CI") == "" {
		t.Skip("PATHPULSE_SHARED does not name the folder with the topologies")
	}
	if err == nil {
		err = json.Unmarshal(text, &graph)
	}
	if err != nil {
		t.Fatal(err)
	}
	n := New(nil, nil)
	for _, node := range graph.Nodes {
		n.Routers = append(n.Routers, fmt.Sprint("r", node.ID))
	}
	for _, edge := range graph.Edges {
		metric := uint32(10)
		if byLength {
			metric = 1 + uint32(edge.Dist)
		}
		n.Join(fmt.Sprint("r", edge.Source), fmt.Sprint("r", edge.Target), metric)
	}
	n.Join(Server, n.Routers[gateway], 10)
	return n
}

// Random returns a connected network. It may have chains, dead ends and parallel links, and the
// Server may have two links.
func Random(random *rand.Rand) *Network {
	n := New(nil, nil)
	metric := func() uint32 { return 1 + random.Uint32N(3) }
	for i := range 2 + random.IntN(25) {
		n.Routers = append(n.Routers, fmt.Sprint("r", i))
		if i > 0 {
			n.Join(n.Routers[max(0, i-1-random.IntN(4))], n.Routers[i], metric())
		}
	}
	for range random.IntN(2 * len(n.Routers)) {
		pair := random.Perm(len(n.Routers))
		n.Join(n.Routers[pair[0]], n.Routers[pair[1]], metric())
	}
	for _, i := range random.Perm(len(n.Routers))[:1+random.IntN(4)/3] {
		n.Join(Server, n.Routers[i], 10)
	}
	return n
}

// Parse makes one of links such as "a-b", each with the metric 10.
func Parse(links string) *Network {
	n := New(nil, nil)
	for name := range strings.FieldsSeq(links) {
		a, z, _ := strings.Cut(name, "-")
		for _, node := range [...]string{a, z} {
			if node != Server && !slices.Contains(n.Routers, node) {
				n.Routers = append(n.Routers, node)
			}
		}
		n.Join(a, z, 10)
	}
	return n
}

// Join adds a link, and returns its name.
func (n *Network) Join(a, z string, metric uint32) string {
	name := a + "-" + z
	for slices.ContainsFunc(n.Links, func(l Link) bool { return l.Name == name }) {
		name += "b"
	}
	n.Links = append(n.Links, Link{name, a, z, metric})
	n.Converge()
	return name
}
