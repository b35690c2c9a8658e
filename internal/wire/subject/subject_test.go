package subject

import (
	"net/url"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestAnyNameIsOneTokenOfItsOwn(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name := rapid.StringOf(rapid.OneOf(rapid.Rune(), rapid.RuneFrom([]rune(".*> %\t\n")))).Draw(t, "name")
		got := Token(name)
		if strings.ContainsAny(got, ".*> \t\r\n") {
			t.Fatalf("token %q is not a single literal token", got)
		}
		if back, err := url.PathUnescape(got); err != nil || back != name {
			t.Fatalf("token %q decodes to %q, %v", got, back, err)
		}
	})
}
