package render

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
)

const hostile = "a\x1b[2J\n\u009b\u202eb"

func TestPrintable(t *testing.T) {
	for text, want := range map[string]string{
		hostile:               `a\x1b[2J\n\u009b\u202eb`,
		`<script> "東京" *.> '`: `<script> "東京" *.> '`,
	} {
		if got := Printable(text); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestTableAlignsByWidthOnScreen(t *testing.T) {
	var b strings.Builder
	if err := Table(&b, [][]string{{"NAME", "STATE", "WHY"}, {"東京", "", ""}, {"a\tb c", "up", "x"}}); err != nil {
		t.Fatal(err)
	}
	want := "NAME    STATE  WHY\n" +
		"東京    -\n" +
		`a\tb c  up     x` + "\n"
	if b.String() != want {
		t.Errorf("got\n%swant\n%s", &b, want)
	}
}

func TestJSONKeepsTheDataAndHidesNoControls(t *testing.T) {
	var b strings.Builder
	if err := FormatJSON.EncodeItem(&b, hostile); err != nil {
		t.Fatal(err)
	}
	line := strings.TrimSuffix(b.String(), "\n")
	var got string
	if err := json.Unmarshal([]byte(line), &got); err != nil || got != hostile || Printable(line) != line {
		t.Errorf("wrote %q, which reads as %q (%v)", line, got, err)
	}
}

func TestYAMLKeepsNumbersAndStringsApart(t *testing.T) {
	var b strings.Builder
	if err := FormatYAML.Encode(&b, map[string]any{"count": uint64(1<<64 - 1), "name": "42", "none": []string{}}); err != nil {
		t.Fatal(err)
	}
	if want := "count: 18446744073709551615\nname: \"42\"\nnone: []\n"; b.String() != want {
		t.Errorf("got\n%swant\n%s", &b, want)
	}
}

func TestElapsed(t *testing.T) {
	const leaf = "2026-01-01T00:00:00.000000Z"
	then := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for d, want := range map[time.Duration]string{
		-time.Hour: "0s", 59 * time.Second: "59s", 61 * time.Second: "1m01s", 90 * time.Minute: "1h30m", 50 * time.Hour: "2d02h",
	} {
		if got := Elapsed(leaf, then.Add(d)); got != want {
			t.Errorf("%v: got %s, want %s", d, got, want)
		}
	}
}
