package xmltree

import (
	"encoding/xml"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

func parse(t *testing.T, text string) *Element {
	t.Helper()
	e, err := Parse([]byte(text))
	if err != nil {
		t.Fatalf("%.200s: %v", text, err)
	}
	return e
}

func refused(t *testing.T, text, words string) {
	t.Helper()
	if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("%.200q gave %v, want %q", text, err, words)
	}
}

func equal(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestRoundTrip(t *testing.T) {
	for text, want := range map[string]string{
		`<a></a>`: `<a/>`,
		`<a xmlns="urn:a" id='1'><b> x </b><b/><c xmlns="urn:c"><d>é</d></c></a>`: `<a xmlns="urn:a" id="1"><b> x </b><b/><c xmlns="urn:c"><d>é</d></c></a>`,
		"\ufeff<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<a>\n  <b/>\n</a>\n":   `<a><b/></a>`,
		`<a>x<!-- no -->y<![CDATA[<&]]>&#x41;&amp;lt;</a>`:                        `<a>xy&lt;&amp;A&amp;lt;</a>`,
		`<p:a xmlns:p="urn:p" p:k="v" xml:lang="en">p:name</p:a>`:                 `<a xmlns="urn:p" xmlns:p="urn:p" p:k="v" xml:lang="en">p:name</a>`,
	} {
		e := parse(t, text)
		equal(t, string(e.Bytes()), want)
		if diff := cmp.Diff(e, parse(t, want), cmpopts.IgnoreUnexported(Element{})); diff != "" {
			t.Errorf("%s changed:\n%s", text, diff)
		}
	}
}

func TestAnyTextSurvivesAndCannotEndAMessage(t *testing.T) {
	for _, text := range []string{`<b>&"'`, "&amp;", "]]>]]>", " a\tb\r\nc\r ", "\n##\n", "日本語 \U0001F600"} {
		e := Leaf("a", text)
		e.Attrs = []xml.Attr{{Name: xml.Name{Local: "k"}, Value: text}}
		written := string(e.Bytes())
		if strings.Contains(written, "]]>") || strings.Contains(written, "\n") {
			t.Errorf("%q is written as %q", text, written)
		}
		back := parse(t, written)
		value, _ := back.Attr("", "k")
		equal(t, back.Text, text)
		equal(t, value, text)
	}
}

func TestWhatXMLCannotHoldIsReplaced(t *testing.T) {
	equal(t, parse(t, string(Leaf("a", "x\x00y\xff").Bytes())).Text, "x\ufffdy\ufffd")
}

func TestNamespacesFollowTheirScope(t *testing.T) {
	a := parse(t, `<a xmlns="urn:a" xmlns:p="urn:outer" k="plain" p:k="prefixed"><p:b xmlns:p="urn:inner" xmlns:q="urn:q"><c/></p:b><p:d/><e xmlns=""/></a>`)
	b, d := a.Child("b"), a.Child("d")
	equal(t, strings.Join([]string{a.Space, b.Space, b.Child("c").Space, d.Space, a.Child("e").Space}, ","), "urn:a,urn:inner,urn:a,urn:outer,")
	plain, _ := a.Attr("", "k")
	prefixed, _ := a.Attr("urn:outer", "k")
	inner, _ := b.Child("c").Resolve("p")
	equal(t, plain+" "+prefixed+" "+inner, "plain prefixed urn:inner")
	if space, ok := d.Resolve("q"); ok {
		t.Errorf("a sibling's prefix stands for %s", space)
	}
}

func TestWritingDeclaresWhatIsUsed(t *testing.T) {
	e := New("a", nil, Leaf("b", "p:x").Bind("p", "urn:p"), New("c", New("d")).In("urn:c")).In("urn:a")
	equal(t, string(e.Bytes()), `<a xmlns="urn:a"><b xmlns:p="urn:p">p:x</b><c xmlns="urn:c"><d/></c></a>`)

	e = New("a").Bind("ns3", "urn:taken")
	e.Attrs = []xml.Attr{{Name: xml.Name{Space: "urn:k", Local: "k"}, Value: "v"}}
	back := parse(t, string(e.Bytes()))
	value, _ := back.Attr("urn:k", "k")
	taken, _ := back.Resolve("ns3")
	equal(t, value+" "+taken, "v urn:taken")
}

func TestNoEntityIsDeclaredOrExpanded(t *testing.T) {
	for _, text := range []string{
		`<!DOCTYPE a><a/>`, `<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>`, `<!DOCTYPE a SYSTEM "absent.dtd"><a/>`,
		`<a><!ENTITY e "x"></a>`, `<a/><!DOCTYPE a>`,
	} {
		refused(t, text, "is not allowed")
	}
	for _, text := range []string{`<a>&e;</a>`, `<a>&nbsp;</a>`, `<a k="&e;"/>`, `<a>x & y</a>`} {
		refused(t, text, "an entity is not known")
	}
}

func TestBadDocumentsAreRefused(t *testing.T) {
	for text, words := range map[string]string{
		``: "exactly one element", `<a/><a/>`: "exactly one element", `x<a/>`: "both text and elements", `<a>x<b/></a>`: "both text and elements",
		`<a>`: "is not closed", "<a>\n\n</b>": "line 3", `<a/></a>`: "does not match", `<p:a xmlns:p="u" xmlns:q="u"></q:a>`: "does not match",
		`<p:a/>`: "no xmlns", `<a p:k=""/>`: "no xmlns", `<a k="" k=""/>`: "twice", `<a xmlns:p="u" xmlns:q="u" p:k="" q:k=""/>`: "twice",
		`<a xmlns="u" xmlns="v"/>`: "twice", `<a xmlns:p=""/>`: "cannot be declared", `<a xmlns:xml="u"/>`: "cannot be declared", `<a xmlns:xmlns="u"/>`: "cannot be declared",
		`<p:1 xmlns:p="u"/>`: "not of the form", `<p:· xmlns:p="u"/>`: "not of the form", `<a:/>`: "not of the form", `<a xmlns:1="u"/>`: "not of the form",
		"<a>\xff</a>": "UTF-8", "<a>\x01</a>": "illegal character", `<?xml version="1.0" encoding="ISO-8859-1"?><a/>`: "only XML 1.0 in UTF-8",
	} {
		refused(t, text, words)
	}
}

func TestAnErrorQuotesNoText(t *testing.T) {
	for _, secret := range []string{"&hunter2;", "x&hunter2", "hunter2<", "<1hunter2", "hunter2<b/>", "hunter2]]>", "hunter2\xff"} {
		if _, err := Parse([]byte("<a>" + secret + "</a>")); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v", secret, err)
		}
	}
}

func TestDepthIsLimited(t *testing.T) {
	nested := func(n int) string { return strings.Repeat("<a>", n) + strings.Repeat("</a>", n) }
	parse(t, nested(maxDepth))
	refused(t, nested(maxDepth+1), "nested more than 64")
}

func TestAttributesAreLimited(t *testing.T) {
	var most string
	for i := range maxAttrs {
		most += fmt.Sprintf([]string{` k%d="'>"`, ` k%d='">'`}[i%2], i)
	}
	parse(t, "<a"+most+"/>")
	refused(t, "<a"+most+` k=""/>`, "more than 64 attributes")
	refused(t, "<a>\n<b"+most+` xmlns:p="u"/></a>`, "more than 64 attributes")
	quotes := strings.Repeat(`""`, 2*maxAttrs)
	parse(t, "<a><?p "+quotes+"?><!--"+quotes+"--><![CDATA["+quotes+"]]>"+quotes+"</a>")
}

func TestTooManyAttributesAreRefusedBeforeTheyAreBuilt(t *testing.T) {
	data := []byte("<a" + strings.Repeat(` k=""`, 1<<20) + "/>")
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := Parse(data)
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; err == nil || used > uint64(len(data)) {
		t.Errorf("%d bytes took %d, and gave %v", len(data), used, err)
	}
}

func TestFilter(t *testing.T) {
	entry := func(name, size string) *Element {
		return New("e", KeyLeaf("name", name), Leaf("size", size), New("on"))
	}
	data := New("data", entry("x", "1"), entry("y", "2")).In("urn:d")
	const x = "<e><name>x</name><size>1</size><on/></e>"
	for filter, want := range map[string]string{
		``:                                      "",
		`<e xmlns="urn:d"><name> x </name></e>`: x,
		`<e xmlns="urn:other"/>`:                "",
		`<e k="v"/>`:                            "",
		`<e><name>x</name><size>2</size></e>`:   "",
		`<e><size>2</size><absent/></e>`:        "<e><name>y</name><size>2</size></e>",
		`<e><on/></e><e><name>x</name></e>`:     x + "<e><name>y</name><on/></e>",
	} {
		var got string
		for _, e := range Filter(data, parse(t, "<filter>"+filter+"</filter>")) {
			got += strings.Replace(string(e.Bytes()), ` xmlns="urn:d"`, "", 1)
		}
		equal(t, got, want)
	}
}
