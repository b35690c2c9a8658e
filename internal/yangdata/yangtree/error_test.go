package yangtree_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func refusal(text string) string {
	_, err := network.ParseFile("f", []byte(text))
	return fmt.Sprint(err)
}

func TestFaultsOfSyntaxHaveTheirLine(t *testing.T) {
	long := strings.Repeat("x", 50_000)
	for _, c := range []struct {
		text, want string
		line       int
	}{
		{"", "the file is empty", 1},
		{"@network", "bad YAML", 1},
		{"network:\n  nodes:\n  - name: a: b\n", "bad YAML", 3},
		{"network:\n  nodes:\n\t- name: a\n", "indent with spaces", 3},
		{"{network:\n {nodes:\n  [{name: @a}]}}", "bad YAML", 3},
		{"{\n\t\"network\": {\n\t\t\"nodes\" []\n}}", "bad JSON", 3},
		{"{\"network\": {},\n\"network\": {}}", "network is given twice", 2},
		{"network:\n  nodes: *gone\n", "an alias has no anchor", 2},
		{"network:\n  nodes: !include nodes.yaml\n", "tags are not supported", 2},
		{"network:\n  nodes:\n  - name: a\x1b\n", "control character", 3},
		{"network:\n---\n---\nnetwork: {}\n", "a second YAML document", 3},
		{"network: &a {nodes: [*a]}", "nested too deeply", 1},
		{"network: {lsps: [{name: &a " + long + ", hops: [" + strings.Repeat("*a, ", 1000) + "]}]}", "aliases expand too far", 1},
	} {
		if got := refusal(c.text); !strings.Contains(got, c.want) || !strings.HasSuffix(got, fmt.Sprintf(" (f:%d)", c.line)) {
			t.Errorf("%.60q: got %.200s, want %q at line %d", c.text, got, c.want, c.line)
		}
	}
}

func TestABadlyQuotedSecretIsRefusedAndNotShown(t *testing.T) {
	const key = "network: {key-chains: [{name: k, keys: [{id: 1, %s }]}]}"
	for _, field := range []string{"secret: *QQ", "secret: !QQ", "secret: &QQ", "secret:QQ", "secret: x,QQ", "secret: [QQ]", "secert: QQ"} {
		if got := refusal(fmt.Sprintf(key, field)); !strings.HasSuffix(got, "(f:1)") || strings.Contains(got, "Q") {
			t.Errorf("%s: got %s", field, got)
		}
	}
	if _, err := network.ParseJSON(path(aKey), []byte(`{"secret": QQ}`)); err == nil || strings.Contains(err.Error(), "Q") {
		t.Errorf("got %v", err)
	}
}

func TestManyFaultsAreReportedTogetherUpToALimit(t *testing.T) {
	for _, n := range []int{21, 200} {
		text := "network:\n  lsps:\n"
		for i := range n {
			text += fmt.Sprintf("  - {name: l%d, labels: x}\n", i)
		}
		lines := strings.Split(refusal(text), "\n")
		if len(lines) != 21 || !strings.HasSuffix(lines[19], "(f:22)") || lines[20] != fmt.Sprintf("and %d more errors", n-20) {
			t.Errorf("got %q", lines)
		}
	}
}

func TestLocate(t *testing.T) {
	document := must(network.ParseFile("f", []byte("network:\n  lsps:\n  - name: a\n    hops:\n    - p\n    - q\n")))
	err := document.Locate(fmt.Errorf("refused: %w", errors.Join(
		yangtree.Errorf(path(anLSP+"/hops"), `"q" does not follow "p"`),
		io.EOF,
		yangtree.Errorf(path(anLSP+"/hops"), "too short"),
		yangtree.Errorf(path(anLSP+"/fec/ldp"), "no address"),
	)))
	const want = `refused: lsp "a": hops: "q" does not follow "p" (f:6)
EOF
lsp "a": hops: too short (f:4)
lsp "a": fec: ldp: no address (f:3)`
	if err.Error() != want || !errors.Is(err, io.EOF) || len(yangtree.Errors(err)) != 3 {
		t.Errorf("got %v", err)
	}
	if again := document.Locate(err); again.Error() != want || document.Locate(nil) != nil {
		t.Errorf("a second time, got %v", again)
	}
}
