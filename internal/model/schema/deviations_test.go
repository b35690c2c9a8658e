package schema

import (
	"fmt"
	"io/fs"
	"regexp"
	"strings"
	"testing"

	goyang "github.com/openconfig/goyang/pkg/yang"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/yang"
)

// exact gives the keys of each list that a deviation's target lies in.
var exact = strings.NewReplacer(
	"/interface/", "/interface[name=a]/",
	"/key-chain/", "/key-chain[name=a]/",
	"/control-plane-protocol/", "/control-plane-protocol[type=bfdv1][name=a]/",
	"/session/", "/session[interface=a][dest-addr=::1]/",
	"/mpls/session-groups/session-group/", "/mpls/session-groups/session-group[mpls-fec=::1/128]/",
	"/session-group/", "/session-group[source-addr=::1][dest-addr=::2]/",
	"/ingress-session/", "/ingress-session[name=a]/",
	"/egress-binding/", "/egress-binding[name=a]/",
	"/link/", "/link[name=a]/",
	"/alarm/", "/alarm[resource=a][alarm-type-id=incident][alarm-type-qualifier=a]/",
	"/alarm-type/", "/alarm-type[alarm-type-id=incident][alarm-type-qualifier=a]/",
)

// walk visits each statement of one of our modules, with those around it.
func walk(t *testing.T, file string, visit func(s *goyang.Statement, around []*goyang.Statement)) {
	text, err := fs.ReadFile(yang.Modules, file)
	if err != nil {
		t.Fatal(err)
	}
	top, err := goyang.Parse(string(text), file)
	if err != nil {
		t.Fatal(err)
	}
	var descend func(statements, around []*goyang.Statement)
	descend = func(statements, around []*goyang.Statement) {
		for _, s := range statements {
			visit(s, around)
			descend(s.SubStatements(), append(around, s))
		}
	}
	descend(top, nil)
}

func TestEveryDeviationIsEnforced(t *testing.T) {
	enforces(t, Router(), "pathpulse-deviations.yang", notOnRouters)
	enforces(t, Network(), "pathpulse-alarms.yang", notOnControllers)
}

func enforces(t *testing.T, schema *yangtree.Schema, file string, table map[string]string) {
	opposite := map[string]string{". = 'true'": "false", ". = 'false'": "true"}
	prefix, unsupported := regexp.MustCompile(`[a-z-]+:`), 0
	walk(t, file, func(s *goyang.Statement, around []*goyang.Statement) {
		if s.Keyword != "must" && s.Argument != "not-supported" {
			return
		}
		if strings.HasSuffix(around[1].Argument, ":stability") {
			return // This rule spans two leaves, so the agent's translation enforces it, and has the test.
		}
		at := yangtree.MustPath(exact.Replace(prefix.ReplaceAllString(around[1].Argument, "")))
		if _, err := schema.ParseValues(at, opposite[s.Argument]); !strings.Contains(fmt.Sprint(err), "is not supported") {
			t.Errorf("%v: got %v", at, err)
		}
		if s.Keyword != "must" {
			unsupported++
		} else if _, err := schema.ParseValues(at, strings.Trim(s.Argument, ". ='")); err != nil {
			t.Error(err)
		}
	})
	// The table has one more entry, for the other schema's root.
	if unsupported != len(table)-1 {
		t.Errorf("%d nodes are deviated away, and the table has %d", unsupported, len(table)-1)
	}
}

// A rule that yangtree does not evaluate must be restated in this package.
func TestOurModulesHaveNoRuleThatGoesUnchecked(t *testing.T) {
	files, _ := fs.Glob(yang.Modules, "*.yang")
	for _, file := range files {
		walk(t, file, func(s *goyang.Statement, around []*goyang.Statement) {
			switch s.Keyword {
			case "must", "when", "unique":
				if s.Keyword != "must" || around[1].Keyword != "deviation" {
					t.Errorf("%s: nothing enforces this %s", s.Location(), s.Keyword)
				}
			}
		})
	}
}

func routerConfig(t *testing.T, text string) *yangtree.Node {
	t.Helper()
	document, err := Router().ParseFile("f", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return document.Root
}

func TestBFDIsOnlyForItsOwnProtocolType(t *testing.T) {
	for kind, want := range map[string]string{
		"bfdv1":  "<nil>",
		"static": `control-plane-protocol "a": bfd: it is allowed only where type is bfdv1`,
	} {
		config := routerConfig(t, "routing: {control-plane-protocols: {control-plane-protocol: [{type: "+kind+", name: a, bfd: {mpls: {egress: {enabled: true}}}}]}}")
		if got := fmt.Sprint(yangtree.Validate(nil, config)); got != want {
			t.Errorf("%s: got %s", kind, got)
		}
	}
}

func TestARoutersKeyStringsAreSecret(t *testing.T) {
	const chain = "key-chains: {key-chain: [{name: k, key: [{key-id: 1, %s}, {key-id: 2, %s}]}]}"
	config := routerConfig(t, fmt.Sprintf(chain, "key-string: {keystring: x}", "key-string: {hexadecimal-string: de:ad}"))
	if got := config.Redacted(); !yangtree.Equal(got, routerConfig(t, fmt.Sprintf(chain, "", ""))) {
		t.Errorf("got %s", got.JSON(false))
	}
}
