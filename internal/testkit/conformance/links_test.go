package conformance

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	fenced      = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.+)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

// links returns the targets of a page's relative links.
func links(text string) (targets []string) {
	for _, match := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(fenced.ReplaceAllString(text, ""), ""), -1) {
		if !strings.Contains(match[1], "://") {
			targets = append(targets, match[1])
		}
	}
	return targets
}

// anchors returns those of a page's headings, as GitHub makes them.
func anchors(text string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(fenced.ReplaceAllString(text, ""), -1) {
		names = append(names, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return names
}

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	for _, page := range manual() {
		for _, target := range links(read(t, page)) {
			name, anchor, anchored := strings.Cut(target, "#")
			file := page
			if name != "" {
				file = path.Join(path.Dir(page), name)
			}
			if _, err := fs.Stat(os.DirFS(root), file); err != nil {
				t.Errorf("%s links to %s: %v", page, target, err)
			} else if anchored && !slices.Contains(anchors(read(t, file)), anchor) {
				t.Errorf("%s links to %s, and %s has no such heading", page, target, file)
			}
		}
	}
}

func TestLinksAndHeadingsAreFoundOnlyOutsideCode(t *testing.T) {
	const page = "# A tail's `--wait`\n[a](b.md#c), [`d`](#e), `f[0](g)`, [h](https://example.net)\n```sh\n# i [j](k)\n```\n## L\n"
	if got, want := links(page), []string{"b.md#c", "#e"}; !slices.Equal(got, want) {
		t.Errorf("got links %v, want %v", got, want)
	}
	if got, want := anchors(page), []string{"a-tails---wait", "l"}; !slices.Equal(got, want) {
		t.Errorf("got anchors %v, want %v", got, want)
	}
}
