package xmltree

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"slices"
	"testing"
)

func FuzzXML(f *testing.F) {
	for _, seed := range []string{
		"\ufeff<?xml version=\"1.0\"?>\n<a xmlns=\"urn:a\" id='1'>\n<b> x </b><b/><c xmlns=\"\"><d>é</d></c></a>",
		`<p:a xmlns:p="urn:p" p:k="&quot;" xml:lang="en">p:x<!-- no --><![CDATA[<&]]>&#x41;&#xd;</p:a>`,
		`<a><e><name>x</name><on/></e><e><name>y</name></e></a>`, `<!DOCTYPE a><a/>`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := Parse(data)
		if err != nil {
			return
		}
		if err := wellFormed(data); err != nil {
			t.Fatalf("it is accepted, and encoding/xml says: %v", err)
		}
		if top := Opening(data); len(data) < 1<<10 && (top == nil || top.Name != e.Name || !slices.Equal(top.Attrs, e.Attrs) || top.Size() != 1) {
			t.Fatalf("its opening is %+v", top)
		}
		written := e.Bytes()
		if err := wellFormed(written); err != nil || bytes.Contains(written, []byte("]]>")) {
			t.Fatalf("it is written as %s: %v", written, err)
		}
		// Each element repeats the declarations in force, which may then be too many.
		if bytes.Count(written, []byte("=")) <= maxAttrs {
			if again, err := Parse(written); err != nil || !alike(e, again) {
				t.Fatalf("it is written as %s, which is read as %+v, %v", written, again, err)
			}
		}
		if selected := New("", Filter(e, e)...); selected.Size() > e.Size() {
			t.Fatalf("as its own filter it selects %s", selected.Bytes())
		}
	})
}

func wellFormed(data []byte) error {
	for decoder := xml.NewDecoder(bytes.NewReader(data)); ; {
		if _, err := decoder.Token(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// alike allows for an element without a namespace being written in its parent's.
func alike(a, b *Element) bool {
	return a.Name == b.Name && (a.Space == "" || a.Space == b.Space) && a.Text == b.Text &&
		slices.Equal(a.Attrs, b.Attrs) && slices.EqualFunc(a.Children, b.Children, alike)
}
