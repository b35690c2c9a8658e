package main

import "testing"

func TestTextNeverBecomesARequest(t *testing.T) {
	got := escape(".so a\n.so b\n'so \\fB --c")
	if want := `\&.so a` + "\n" + `\&.so b` + "\n" + `\(aqso \efB \-\-c`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
