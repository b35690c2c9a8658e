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

const root = "../.."

var (
	codeSpan = regexp.MustCompile("`[^`\n]+`")
	testName = regexp.MustCompile(`\b(Test|Fuzz|Benchmark)[A-Z0-9_]\w*`)
	ruleRow  = regexp.MustCompile(`(?m)^\| [\d.]+ \| (?:MUST|SHALL|SHOULD|REQUIRED|RECOMMENDED).* \| (.*) \|$`)
)

// named returns the tests that a text has in backticks.
func named(text string) (names []string) {
	for _, span := range codeSpan.FindAllString(text, -1) {
		names = append(names, testName.FindAllString(span, -1)...)
	}
	return names
}

// declared returns the functions of the module's test files, whatever their build tags.
func declared(t *testing.T) map[string]bool {
	functions := make(map[string]bool)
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
				functions[f.Name.Name] = true
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return functions
}

func read(t *testing.T, page string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(root, "docs", page))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestEveryTestThatTheManualNamesExists(t *testing.T) {
	exists := declared(t)
	for _, page := range []string{"conformance.md", "reliability.md"} {
		names := named(read(t, page))
		for _, name := range names {
			if !exists[name] {
				t.Errorf("docs/%s names %s, and no test file declares that", page, name)
			}
		}
		if len(names) == 0 {
			t.Errorf("docs/%s names no test", page)
		}
	}
}

func TestEveryRuleHasATestOrSaysWhyNot(t *testing.T) {
	rows := ruleRow.FindAllStringSubmatch(read(t, "conformance.md"), -1)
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
