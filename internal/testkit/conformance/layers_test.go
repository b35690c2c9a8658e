package conformance

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/pathpulse/pathpulse/"

// layers has the folders from the lowest up. A package imports only from its own folder and
// from lower rows. The picture in docs/architecture.md is the same.
var layers = [][]string{
	{"internal/text", "gen", "yang"},
	{"internal/wire"},
	{"internal/host"},
	{"internal/pki", "bus"},
	{"internal/yangdata"},
	{"internal/model"},
	{"internal/network"},
	{"internal/rpc"},
	{"internal/nats"},
	{"northbound", "southbound"},
	{"agent", "controller"},
	{"cmd", "examples"},
	{"internal/testkit"},
	{"e2e"},
}

func within(pkg, folder string) bool { return pkg == folder || strings.HasPrefix(pkg, folder+"/") }

// layerOf returns a package's row in layers, which is negative if it has none, and its folder.
func layerOf(pkg string) (row int, folder string) {
	for row, folders := range layers {
		if i := slices.IndexFunc(folders, func(folder string) bool { return within(pkg, folder) }); i >= 0 {
			return row, folders[i]
		}
	}
	return -1, ""
}

// imports returns what each package imports from this module, leaving its tests aside.
func imports(t *testing.T) map[string][]string {
	cmd := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")
	cmd.Dir = root
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	declared(t) // Reading the tree makes "go test" forget a cached result when the tree changes.
	all := map[string][]string{}
	for line := range strings.Lines(string(out)) {
		var ours []string
		for path := range strings.FieldsSeq(line) {
			if pkg, ok := strings.CutPrefix(path, module); ok {
				ours = append(ours, pkg)
			}
		}
		all[ours[0]] = ours[1:]
	}
	return all
}

func TestNoImportRunsUpward(t *testing.T) {
	for pkg, imported := range imports(t) {
		row, folder := layerOf(pkg)
		if row < 0 {
			t.Errorf("%s is in no layer", pkg)
			continue
		}
		for _, other := range imported {
			if otherRow, _ := layerOf(other); otherRow >= row && !within(other, folder) {
				t.Errorf("%s imports %s, which is not below it", pkg, other)
			}
		}
	}
}
