package conformance

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const (
	root = "../../.."
	// evidence is the page that says which tests show the manual's claims.
	evidence = "docs/testing.md"
)

// developersPages may name tests. Every other page is for operators.
var developersPages = []string{evidence, "docs/architecture.md", "CONTRIBUTING.md"}

var (
	codeSpan = regexp.MustCompile("`[^`\n]+`")
	testName = regexp.MustCompile(`\b(Test|Fuzz|Benchmark)[A-Z0-9_]\w*\*?`)
	ruleRow  = regexp.MustCompile(`(?m)^\| [\d.]+ \| (?:MUST|SHALL|SHOULD|REQUIRED|RECOMMENDED).* \| (.*) \|$`)
)

// named returns the tests that a text has in backticks. A name may end in *.
func named(text string) (names []string) {
	for _, span := range codeSpan.FindAllString(text, -1) {
		names = append(names, testName.FindAllString(span, -1)...)
	}
	return names
}

// declared returns the functions of the module's test files, whatever their build tags.
func declared(t *testing.T) (functions []string) {
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != root && (entry.Name()[0] == '.' || entry.Name() == "testdata"):
			return filepath.SkipDir
		case !strings.HasSuffix(path, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for _, declaration := range file.Decls {
			if f, ok := declaration.(*ast.FuncDecl); ok && f.Recv == nil {
				functions = append(functions, f.Name.Name)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return functions
}

func manual() []string {
	pages, _ := fs.Glob(os.DirFS(root), "docs/*.md") // The pattern is valid.
	return append(pages, "README.md", "CONTRIBUTING.md", "CHANGELOG.md")
}

func read(t *testing.T, page string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(root, page))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestEveryTestThatTheManualNamesExists(t *testing.T) {
	pages, functions := manual(), declared(t)
	for _, page := range pages {
		for _, name := range named(read(t, page)) {
			prefix, wild := strings.CutSuffix(name, "*")
			if !slices.ContainsFunc(functions, func(f string) bool { return f == name || wild && strings.HasPrefix(f, prefix) }) {
				t.Errorf("%s names %s, and no test file declares that", page, name)
			}
		}
	}
	for _, section := range []string{"The promises", "The chaos test", "Limits"} {
		_, text, _ := strings.Cut(read(t, evidence), "\n## "+section+"\n")
		text, _, _ = strings.Cut(text, "\n## ")
		if len(named(text)) == 0 {
			t.Errorf("%s names no test under %q", evidence, section)
		}
	}
}

func TestOperatorsPagesNameNoTest(t *testing.T) {
	for _, page := range manual() {
		if slices.Contains(developersPages, page) {
			continue
		}
		for _, name := range testName.FindAllString(read(t, page), -1) {
			t.Errorf("%s is for operators, and names %s; move that to %s", page, name, evidence)
		}
	}
}

func TestEveryRuleHasATestOrSaysWhyNot(t *testing.T) {
	rows := ruleRow.FindAllStringSubmatch(read(t, evidence), -1)
	for _, row := range rows {
		if len(named(row[1])) == 0 && !strings.HasPrefix(row[1], "**") {
			t.Errorf("this row has neither a test nor a reason in bold: %s", row[0])
		}
	}
	if len(rows) == 0 {
		t.Error("the page has no rules")
	}
}

func TestNamesAreFoundOnlyInBackticks(t *testing.T) {
	got := named("TestProse, `TestA`, `fsm.Test6_1/sub` and `go test -fuzz FuzzB`; `Testing` is none")
	if want := []string{"TestA", "Test6_1", "FuzzB"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
