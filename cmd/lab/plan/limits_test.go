package plan

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
)

func TestALabIsLimitedInSize(t *testing.T) {
	limittest.SkipUnderRace(t)
	for _, size := range [][2]int{{MaxNodes + 1, 1}, {10 * MaxNodes, 1}, {2, MaxLinks + 1}, {2, 10 * MaxLinks}} {
		text := "network:\n  nodes:\n" + repeat("    - {name: n%d}\n", size[0]) + "  links:\n" + repeat("    - {name: l%d, a: {node: n0}, z: {node: n1}}\n", size[1])
		limittest.Within(t, 128*limittest.MiB, func() {
			if _, err := Parse("f", []byte(text)); err == nil || !strings.Contains(err.Error(), "at most 100 nodes and 500 links") {
				t.Errorf("%v gives %v", size, err)
			}
		})
	}
	file := filepath.Join(t.TempDir(), "graph.json")
	for _, size := range []int64{maxGraphSize + 1, 10 * maxGraphSize} {
		if err := errors.Join(os.WriteFile(file, nil, 0o600), os.Truncate(file, size)); err != nil {
			t.Fatal(err)
		}
		limittest.Within(t, 6*maxGraphSize, func() {
			if _, err := LoadGraph(file); err == nil || !strings.Contains(err.Error(), "larger than 16 MiB") {
				t.Errorf("a graph of %d octets gives %v", size, err)
			}
		})
	}
}

func repeat(format string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}
