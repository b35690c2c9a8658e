package yangtree

import (
	"strconv"
	"time"
)

// Meaning returns bytes that are the same for two trees that differ only in the unit of a
// duration, the zone of a time, or whether a default is spelt out. Digests of them are stored.
func (n *Node) Meaning() []byte { return n.appendMeaning(nil) }

func (n *Node) appendMeaning(b []byte) []byte {
	d := n.def
	if d.kind == leaf {
		value := d.typ.meaning(n.text)
		// Within a choice, even a default picks a case.
		if d.byDefault != nil && len(d.cases) == 0 && value == d.typ.meaning(d.byDefault.text) {
			return b
		}
		return strconv.AppendQuoteToASCII(append(b, d.name...), value)
	}
	start := len(b)
	b = append(append(b, d.name...), '{')
	opened := len(b)
	for _, member := range n.members() {
		b = member.appendMeaning(b)
	}
	if len(b) == opened && !d.presence {
		return b[:start]
	}
	return append(b, '}')
}

// meaning returns one spelling for the values that the canonical form keeps apart.
func (t *leafType) meaning(value string) string {
	switch t.Name {
	case "duration":
		if d, err := time.ParseDuration(value); err == nil {
			return d.String()
		}
	case "date-and-time":
		if at, err := time.Parse(time.RFC3339, value); err == nil {
			return at.UTC().Format(time.RFC3339Nano)
		}
	}
	return value
}
