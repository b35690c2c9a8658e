package cli

import (
	"testing"

	"github.com/pathpulse/pathpulse/internal/rpc/commits"
)

func TestALongListShowsOnlyWhatItGainsAndLoses(t *testing.T) {
	const eight = `"a","b","c","d","e","f","g","h"`
	for _, c := range [][3]string{
		{`[` + eight + `,"i"]`, `[` + eight + `,"j","k"]`, "gains j, k; loses i"},
		{`[` + eight + `,"i"]`, `["i",` + eight + `]`, `[` + eight + `,"i"] -> ["i",` + eight + `]`},
		{`["a"]`, `["a","b"]`, `["a"] -> ["a","b"]`},
	} {
		got := changeLines([]commits.Change{{Action: "changed", Path: "/links", Old: []byte(c[0]), New: []byte(c[1])}})[0]
		if want := "changed /links: " + c[2]; got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}
