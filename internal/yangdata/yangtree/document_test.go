package yangtree_test

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const sample = `network:
  nodes:
    - name: pé1
      addresses: ["2001:db8::1"]
  lsps:
    - name: "007"
      from: pé1
      to: pé1
      labels: 100/explicit-null
      reply-mode: udp
      admin-down: true
`

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := intent(sample)
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		return must(unicode.UTF16(order, bom).NewEncoder().String(sample))
	}
	with := func(replacements ...string) string { return strings.NewReplacer(replacements...).Replace(sample) }
	for name, text := range map[string]string{
		"a byte-order mark":                  "\ufeff" + sample,
		"UTF-16":                             utf16(unicode.LittleEndian, unicode.UseBOM),
		"big-endian UTF-16":                  utf16(unicode.BigEndian, unicode.UseBOM),
		"JSON with a last comment and comma": "/* Ours. */" + strings.TrimSuffix(string(want.JSON(false)), "}") + ",} // The end.",
		"CRLF":                               with("\n", "\r\n"),
		"document markers":                   "# Ours.\n---\n" + sample + "---\n",
		"other letter case":                  with("db8", "DB8", "udp", "UDP", "true", "True", "explicit", "Explicit"),
		"unquoted digits":                    with(`"007"`, "007"),
		"a lone address":                     with(`["2001:db8::1"]`, "2001:db8:0::1"),
		"labels as a list":                   with("100/explicit-null", "[100, explicit-null]"),
		"anchors and merges":                 with("name: pé1", "name: &pe pé1", "from: pé1", "<<: [{from: *pe, to: other}, {from: other}]"),
		"a place for anchors":                "x-ends: &ends {from: pé1, to: pé1}\n" + with("from: pé1\n      to: pé1", "<<: *ends"),
		"JSON with comments":                 "// Ours.\n" + strings.ReplaceAll(string(want.JSON(false)), "{", "{ // It's \"here.\r\n"),
		"empty sections":                     sample + "  links:\n  profiles: []\n",
		"module prefixes":                    with("network:", "pathpulse-network:network:"),
		"JSON with tabs":                     strings.ReplaceAll(string(want.JSON(true)), "{", "{\n\t"),
	} {
		if got, err := network.ParseFile("test.yaml", []byte(text)); err != nil || !yangtree.Equal(got.Root, want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestRefusalsNameTheObjectTheCauseAndTheLine(t *testing.T) {
	with := func(old, replacement string) string { return strings.Replace(sample, old, replacement, 1) }
	bomb := "a: &a [x, x, x, x, x, x, x, x]\n"
	for c := 'b'; c < 'm'; c++ {
		bomb += string(c) + ": &" + string(c) + " [" + strings.Repeat("*"+string(c-1)+", ", 8) + "]\n"
	}
	for text, want := range map[string]string{
		with("reply-mode", "replymode"):                `lsp "007": "replymode" is not known here; did you mean "reply-mode"? (f:10)`,
		with(`name: "007"`, "nane: x"):                 `an entry has no name: "nane" is not known here; did you mean "name"? (f:6)`,
		with("from: pé1", "<<: {from: a, from: b}"):    "given twice in a mapping that is merged with << (f:7)",
		with("from: pé1", "<<: {}\n      <<: {}"):      "<< is given twice; to merge several mappings, write <<: [*first, *second] (f:8)",
		"x-network: {}\n":                              "nothing but x- fields",
		with("name: pé1", "name:\u00a0pé1"):            "line 3 has a no-break space",
		with("udp", "tcp"):                             `lsp "007": reply-mode: "tcp" is not one of auto, none, udp (f:10)`,
		with("true", "yes"):                            `"yes" is neither true nor false (f:11)`,
		with("::1", "::/64"):                           `node "pé1": addresses: "2001:db8::/64" is a subnet, and not one address: give an address in it (f:4)`,
		with("100/", "100,"):                           "is not a label stack, such as",
		with(" udp", ""):                               "reply-mode: it has no value (f:10)",
		with("to: pé1", "to: pe9"):                     `lsp "007": to: node "pe9" is not defined (f:8)`,
		with("      to: pé1\n", ""):                    `lsp "007": to is missing (f:6)`,
		with("to:", "from:"):                           "from is given twice (f:8)",
		with(`name: "007"`, "description: x"):          "lsps: an entry has no name (f:6)",
		with("- name: pé1", "  name: pé1"):             `each starts with "- " (f:2)`,
		with(`"007"`, `"\e[2J"`):                       "holds a control character",
		with("é", "\xe9"):                              "save the file as UTF-8 (f:3)",
		with("      to", "\tto"):                       "indent with spaces",
		with("network:", "ietf-bfd:network:"):          `belongs to module pathpulse-network, not "ietf-bfd" (f:1)`,
		sample + "      traffic-class: 8\n":            `"8" is out of range: 0 to 7 (f:12)`,
		sample + "      hops:\n      - l\n":            `hops: link "l" is not defined (f:13)`,
		sample + "      interface: \" \"\n":            `interface: " " has 0 characters, and must have 1 to 255 (f:12)`,
		sample + "      hops: [l, l]\n":                `"l" is listed twice (f:12)`,
		sample + "      state: {status: up}\n":         "state, which cannot be configured (f:12)",
		sample + "    - name: \"007\"\n":               `lsp "007": it is defined twice (f:12)`,
		sample + "---\nnetwork:\n":                     "a second YAML document starts here",
		sample + "  pseudowires: [{name: w}]\n":        `pseudowire "w": a: node is missing (f:12)`,
		sample + "  risk-groups: [{name: r}]\n":        "it needs at least one entry under links (f:12)",
		"n\x00e\x00t\x00":                              "UTF-16 with a mark (f:1)",
		sample + "\x1a":                                "Ctrl-Z: remove it (f:12)",
		"{\"network\": // Ours.\n{\"nodez\": 1}}":      `did you mean "nodes"? (f:2)`,
		"{\"a\":\n\nhunter2}":                          `put text in double quotes, on one line, and write \ as \\ (f:3)`,
		"{\"a\":\n\"hunter2\\q\"}":                     `write \ as \\ (f:2)`,
		"{\"a\":\n[\n\n":                               "unexpected EOF (f:2)",
		"//\n" + strings.Repeat("[", 300_000):          "nested too deeply (f:2)",
		"# Nothing.\n":                                 "the file is empty",
		"{\n\"network\": {\n\"nodes\": [}":             "bad JSON",
		strings.Repeat(`{"a":`, 100):                   "nested more than 64 deep",
		bomb:                                           "aliases expand too far",
		"routing: {}":                                  "a controller takes intent",
		"```yaml\n" + sample + "```\n":                 "line 1 is a Markdown fence",
		sample + "      fec: {ldp: 0.0.0.0/0, rsvp: }": "ldp and rsvp exclude each other (f:12)",

		sample + "  key-chains: [{name: k, keys: [{id: 1, secret-hex: hunter2}]}]": "the secret is not octets in hexadecimal",
	} {
		document, err := network.ParseFile("f", []byte(text))
		if err == nil {
			err = document.Locate(yangtree.Validate(nil, document.Root))
		}
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got  %v\nwant %s", err, want)
		}
	}
}

func TestSpacesAroundAnInterfaceAreDropped(t *testing.T) {
	if got := intent(sample + `      interface: " eth0 "`); !yangtree.Equal(got, intent(sample+"      interface: eth0")) {
		t.Errorf("got:\n%s", got.YAML())
	}
}

func TestSlashesInJSONTextAndAZoneWithoutAColon(t *testing.T) {
	got := intent(`{"network": {"nodes": [{"name": "a", "description": "\"http://a\"", // Why.
		"maintenance": {"until": "2030-01-31T12:00:00+0530"}}]}}`)
	want := intent(`network: {nodes: [{name: a, description: '"http://a"', maintenance: {until: "2030-01-31T12:00:00+05:30"}}]}`)
	if !yangtree.Equal(got, want) {
		t.Errorf("got %s", got.YAML())
	}
}

func TestWhatIsDeviatedAwayIsRefused(t *testing.T) {
	for fields, want := range map[string]string{
		"static-routes: {}": `"static-routes" is not supported`,
		"bfd: {mpls: {ingress-session: [{name: x, demand-enabled: true}]}}": "it can only be false",
	} {
		text := "routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: a, " + fields + "}]}}"
		if _, err := schema.Router().ParseFile("f", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestDeletingWhatIsReferredToIsRefused(t *testing.T) {
	before := intent(sample)
	err := yangtree.Validate(before, must(before.Put(path("/network/nodes"), nil)))
	if faults := yangtree.Errors(err); len(faults) != 2 || faults[0].Path.String() != "/network/lsps[name=007]/from" {
		t.Errorf("got %v", err)
	}
}
