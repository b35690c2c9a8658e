package translate_test

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

func TestTheManualsRouterConfigsLoad(t *testing.T) {
	pages, err := filepath.Glob("../../../docs/*.md")
	if err != nil {
		t.Fatal(err)
	}
	example, found := regexp.MustCompile("(?s)```yaml\n((?:key-chains|routing):\n.*?)```"), 0
	for _, page := range pages {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range example.FindAllSubmatch(text, -1) {
			found++
			translated(t, string(match[1]))
		}
	}
	if found == 0 {
		t.Error("the manual has no example")
	}
}
