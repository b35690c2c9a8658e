//go:build interop && linux

package interop

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const levels = `(?:MUST|SHALL|SHOULD)(?:\s+NOT)?|REQUIRED|(?:NOT\s+)?RECOMMENDED`

var (
	// An RFC's headings start their lines. Those of the draft are Markdown.
	sectionOrKeyword = regexp.MustCompile(`(?m)^(?:#+ )?(\d+(?:\.\d+)*)\. +\w|("?)\b(` + levels + `)\b`)
	ruleRow          = regexp.MustCompile(`(?m)^\| ([\d.]+) \| (` + levels + `)(?: ×(\d+))? \|`)
)

// keywordsOf counts a specification's keywords by section and level. One in quotes is only mentioned.
func keywordsOf(text string) map[string]int {
	counts, section := make(map[string]int), ""
	for _, m := range sectionOrKeyword.FindAllStringSubmatch(text, -1) {
		if section = cmp.Or(m[1], section); m[3] != "" && m[2] == "" {
			counts["§"+section+" "+strings.Join(strings.Fields(m[3]), " ")]++
		}
	}
	return counts
}

// rowsOf counts the keywords that a part of the page answers for.
func rowsOf(part string) map[string]int {
	counts := make(map[string]int)
	for _, m := range ruleRow.FindAllStringSubmatch(part, -1) {
		times, _ := strconv.Atoi(cmp.Or(m[3], "1")) // It has only digits.
		counts["§"+m[1]+" "+m[2]] += times
	}
	return counts
}

func TestTheConformancePageHasARowForEachKeyword(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	page := readFile(t, "../../docs/testing.md")
	for heading, file := range map[string]string{
		"RFC 5884": "rfc5884.txt", "RFC 7726": "rfc7726.txt", "RFC 5885": "rfc5885.txt", "RFC 9612": "rfc9612.txt", "RFC 9780": "rfc9780.txt",
		"The clarification draft": "draft-mirsky-mpls-bfd-bootstrap-clarify-04.txt",
	} {
		text, err := os.ReadFile(filepath.Join(rig.Shared(t), "rfc", file))
		if err != nil {
			rig.Lacking(t, "put the text of %s under rfc/ in PATHPULSE_SHARED: %v", heading, err)
		}
		_, part, _ := strings.Cut(page, "\n## "+heading)
		part, _, _ = strings.Cut(part, "\n## ")
		want := keywordsOf(string(text))
		if equal(t, "the rows for "+heading, rowsOf(part), want); len(want) == 0 {
			t.Errorf("%s has no keywords", file)
		}
	}
}
