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

// listed returns a field of "go list", Imports or Deps, for each package of this module. Both
// leave its tests aside.
func listed(t *testing.T, field string) map[string][]string {
	cmd := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, "./...")
	cmd.Dir = root
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	declared(t) // Reading the tree makes "go test" forget a cached result when the tree changes.
	all := map[string][]string{}
	for line := range strings.Lines(string(out)) {
		paths := strings.Fields(line)
		all[strings.TrimPrefix(paths[0], module)] = paths[1:]
	}
	return all
}

func TestNoImportRunsUpward(t *testing.T) {
	for pkg, imported := range listed(t, "Imports") {
		row, folder := layerOf(pkg)
		if row < 0 {
			t.Errorf("%s is in no layer", pkg)
			continue
		}
		for _, path := range imported {
			other, ours := strings.CutPrefix(path, module)
			if !ours {
				continue
			}
			if otherRow, _ := layerOf(other); otherRow >= row && !within(other, folder) {
				t.Errorf("%s imports %s, which is not below it", pkg, other)
			}
		}
	}
}

// seam says that the packages in a folder do without those in some others.
type seam struct {
	folder  string
	without []string
	// except are packages within it that are free of the rule.
	except []string
}

// check fails for each use that crosses the seam, and for a folder that has no package, so that
// a renaming cannot make the rule idle.
func (s seam) check(t *testing.T, uses map[string][]string) {
	t.Helper()
	for _, folder := range slices.Concat([]string{s.folder}, s.without, s.except) {
		if !isKnown(uses, folder) {
			t.Errorf("there is no package in %s", folder)
		}
	}
	for pkg, used := range uses {
		if !within(pkg, s.folder) || slices.Contains(s.except, pkg) {
			continue
		}
		for _, path := range used {
			other := strings.TrimPrefix(path, module)
			if slices.ContainsFunc(s.without, func(folder string) bool { return within(other, folder) }) {
				t.Errorf("%s must do without %s", pkg, other)
			}
		}
	}
}

// isKnown reports whether a folder has a package that uses or is used.
func isKnown(uses map[string][]string, folder string) bool {
	inFolder := func(path string) bool { return within(strings.TrimPrefix(path, module), folder) }
	for pkg, used := range uses {
		if inFolder(pkg) || slices.ContainsFunc(used, inFolder) {
			return true
		}
	}
	return false
}

func TestNoImportCrossesASeam(t *testing.T) {
	const agent, controller = "agent/internal/", "controller/internal/"
	deps := listed(t, "Deps")

	var kinds []string
	for pkg := range deps {
		if strings.HasPrefix(pkg, agent+"kind/") {
			kinds = append(kinds, pkg)
		}
	}
	if len(kinds) == 0 {
		t.Fatal("the agent has no kinds")
	}
	natsServer := []string{"internal/nats/natsbus", "github.com/nats-io/nats-server"}

	// These hold by way of other packages too.
	for _, s := range []seam{
		{folder: controller + "compile", without: []string{controller + "correlate", controller + "webhook", "southbound"}},
		{folder: controller + "monitor", without: []string{controller + "compile", controller + "reconcile"}},
		{folder: agent + "translate", without: []string{agent + "control"}},
		{folder: agent + "control", without: kinds},
		{folder: agent + "engine", without: kinds},
		{folder: "internal/nats/livefeed", without: natsServer},
		{folder: "northbound/netconf", without: natsServer},
	} {
		s.check(t, deps)
	}

	// The monitor's other parts use the view, so this holds only for what they import themselves.
	onlyTheView := seam{folder: controller + "monitor", without: []string{"gen/model"}, except: []string{controller + "monitor/view"}}
	onlyTheView.check(t, listed(t, "Imports"))
}
