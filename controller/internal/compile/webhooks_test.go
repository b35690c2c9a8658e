package compile_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
)

func TestWebhooksAreCheckedWithoutShowingSecrets(t *testing.T) {
	for leaves, want := range map[string]string{
		`url: "https://s3cret.example/a?b=c", token: s3cret`: "<nil>",
		`url: "http://u:s3cret@[::1]:8080"`:                  "<nil>",
		`token: s3cret`:                                      `webhook "noc": it has no url`,
		`url: ""`:                                            "it has no url",
		`url: "s3cret.example/a"`:                            "must start with https://",
		`url: "ftp://s3cret.example"`:                        "must start with https://",
		`url: "https:///s3cret"`:                             "no host",
		`url: "https://a.example/s3cret%zz"`:                 "malformed",
		`url: "https://a.example/?s3cret "`:                  "malformed",
		`url: "https://a.example:s3cret/"`:                   "malformed",
		`url: "https://s3cret.example:65536/"`:               "from 1 to 65535",
		`url: "https://a.example", token: "s3cret\n"`:        "line break",
		`url: "https://u:s3cret@a.example", token: s3cret`:   "give one of them",
	} {
		root := must(schema.Network().ParseFile("f", []byte("network: {webhooks: [{name: noc, "+leaves+"}]}"))).Root
		_, err := newCompiler().Plan(root)
		if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Contains(got, "s3cret") {
			t.Errorf("%s: got %s, want %q", leaves, got, want)
		}
	}
}
