package render

import (
	"io"
	"slices"
	"strings"
)

// Lines writes each text as one line.
func Lines(w io.Writer, lines ...string) error {
	var b strings.Builder
	for _, line := range lines {
		b.WriteString(Printable(line) + "\n")
	}
	_, err := io.WriteString(w, b.String())
	return err
}

// Page describes one thing, in sections.
type Page struct{ lines []string }

// Section adds a heading with aligned rows beneath it, unless there are none.
func (p *Page) Section(heading string, rows ...[]string) {
	if len(rows) == 0 {
		return
	}
	if len(p.lines) > 0 {
		p.lines = append(p.lines, "")
	}
	p.lines = append(p.lines, heading)
	for _, line := range align(rows, nil) {
		p.lines = append(p.lines, "  "+line)
	}
}

// List is Section for sentences.
func (p *Page) List(heading string, items ...string) {
	rows := make([][]string, len(items))
	for i, item := range items {
		rows[i] = []string{"- " + item}
	}
	p.Section(heading, rows...)
}

// Fields makes rows of names and values, given in turn. Those with no value are left out.
func Fields(pairs ...string) (rows [][]string) {
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			rows = append(rows, pair)
		}
	}
	return rows
}

func (p *Page) Write(w io.Writer) error { return Lines(w, p.lines...) }
