package xmltree

import (
	"bytes"
	"encoding/xml"
	"strconv"
	"strings"
	"unicode/utf8"
)

// CanHold reports whether XML can carry all the characters of a text.
func CanHold(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool {
		return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xfffe || r == 0xffff
	})
}

// write writes an element whose parent is in the namespace outer.
func (e *Element) write(b *bytes.Buffer, outer string) {
	b.WriteString("<" + e.Name)
	if e.Space != "" && e.Space != outer {
		outer = e.Space
		writeAttr(b, "xmlns", outer)
	}
	declared := map[string]string{xmlSpace: "xml"}
	taken := map[string]bool{"": true, "xml": true}
	for s := e.scope; s != nil; s = s.outer {
		if !taken[s.prefix] {
			taken[s.prefix], declared[s.space] = true, s.prefix
			writeAttr(b, "xmlns:"+s.prefix, s.space)
		}
	}
	for _, a := range e.Attrs {
		if a.Name.Space == "" {
			writeAttr(b, a.Name.Local, a.Value)
			continue
		}
		for n := len(taken); declared[a.Name.Space] == ""; n++ {
			if prefix := "ns" + strconv.Itoa(n); !taken[prefix] {
				taken[prefix], declared[a.Name.Space] = true, prefix
				writeAttr(b, "xmlns:"+prefix, a.Name.Space)
			}
		}
		writeAttr(b, declared[a.Name.Space]+":"+a.Name.Local, a.Value)
	}
	if len(e.Children) == 0 && e.Text == "" {
		b.WriteString("/>")
		return
	}
	b.WriteByte('>')
	escape(b, e.Text)
	for _, child := range e.Children {
		child.write(b, outer)
	}
	b.WriteString("</" + e.Name + ">")
}

func writeAttr(b *bytes.Buffer, name, value string) {
	b.WriteString(" " + name + `="`)
	escape(b, value)
	b.WriteByte('"')
}

// escape also escapes ">", so no text can end a NETCONF 1.0 message.
func escape(b *bytes.Buffer, text string) {
	_ = xml.EscapeText(b, []byte(text)) // A Buffer takes every write.
}
