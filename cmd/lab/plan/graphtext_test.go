package plan

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestAGraphIsTextAsAConfigIs(t *testing.T) {
	const text = `{"nodes": [{"id": 1, "name": "Zürich"}, {"id": 2}],` + "\n" + `"edges": [{"source": 1, "target": 2}]}`
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	if p, err := parseGraph("g", wide); err != nil || p.Intent.Child("nodes").Entry("Zürich") == nil {
		t.Errorf("as UTF-16: %v", err)
	}
	edited := "// Ours.\n" + strings.NewReplacer(`"Zürich"`, `" Zürich\nWest "`, "}]}", "},],}").Replace(text)
	if p, err := parseGraph("g", []byte(edited)); err != nil || p.Intent.Child("nodes").Entry("Zürich West") == nil {
		t.Errorf("with a comment, trailing commas and a padded name: %v", err)
	}
	for want, bad := range map[string]string{
		"save the file as UTF-8 (g:1)":         strings.Replace(text, "ü", "\xfc", 1),
		"the file is empty":                    "\n",
		"line 1 is a Markdown fence":           "```json\n" + text + "\n```",
		`edge 1 needs a "source"`:              strings.Replace(text, `"source": 1`, `"source": null`, 1),
		"line 2: a name or value is malformed": strings.Replace(text, `"source"`, `"km": NaN, "source"`, 1),
	} {
		if _, err := parseGraph("g", []byte(bad)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
