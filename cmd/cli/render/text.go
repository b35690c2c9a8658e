// Package render writes what commands print: tables, JSON and YAML, in which
// users' text stays text.
package render

import (
	"fmt"
	"io"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/width"

	"github.com/pathpulse/pathpulse/internal/text/printable"
)

// Printable spells out whatever a terminal would act on rather than show, so
// that a name can neither move the cursor nor forge a line.
func Printable(text string) string { return printable.Text(text) }

// Table writes rows as aligned columns, with states in colour if Color.On says so.
func Table(w io.Writer, rows [][]string) error {
	return writeRows(w, rows, func(_, column int) bool { return column < len(rows[0]) && stateColumns[rows[0][column]] })
}

// Grid is Table for rows in which all but the first row and column are states.
func Grid(w io.Writer, rows [][]string) error {
	return writeRows(w, rows, func(row, column int) bool { return row > 0 && column > 0 })
}

func writeRows(w io.Writer, rows [][]string, isState func(row, column int) bool) error {
	if _, color := w.(colored); !color {
		isState = nil
	}
	var table strings.Builder
	for _, line := range align(rows, isState) {
		table.WriteString(line + "\n")
	}
	_, err := io.WriteString(w, table.String())
	return err
}

// align does not use text/tabwriter, which takes every character to be one cell wide.
// It colours the states, unless isState is nil.
func align(rows [][]string, isState func(row, column int) bool) []string {
	widths := map[int]int{}
	for _, row := range rows {
		for i, cell := range row {
			if row[i] = Printable(cell); cell == "" && i < len(row)-1 {
				row[i] = "-"
			}
			widths[i] = max(widths[i], cells(row[i]))
		}
	}
	lines := make([]string, len(rows))
	for n, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			padding := strings.Repeat(" ", widths[i]-cells(cell)+2)
			if isState != nil && isState(n, i) {
				cell = paint(cell)
			}
			line.WriteString(cell + padding)
		}
		lines[n] = strings.TrimRight(line.String(), " ")
	}
	return lines
}

// cells returns how wide text is on a terminal.
func cells(text string) int {
	n := 0
	for _, r := range text {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Me):
		case kind == width.EastAsianWide, kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}

// Elapsed returns the time from a date-and-time leaf until now, in its two
// largest units, or nothing if the leaf is absent.
func Elapsed(leaf string, now time.Time) string {
	then, err := time.Parse(time.RFC3339, leaf)
	if err != nil {
		return ""
	}
	// The leaf is by another machine's clock, which may be ahead.
	return Span(max(now.Sub(then), 0))
}

// Span returns a duration in its two largest units, down to seconds.
func Span(d time.Duration) string {
	switch s := int64(d / time.Second); {
	case s < 60:
		return fmt.Sprintf("%ds", s)
	case s < 3600:
		return fmt.Sprintf("%dm%02ds", s/60, s%60)
	case s < 86400:
		return fmt.Sprintf("%dh%02dm", s/3600, s%3600/60)
	default:
		return fmt.Sprintf("%dd%02dh", s/86400, s%86400/3600)
	}
}

// Microseconds returns a leaf of that unit as a duration, such as "3.3ms".
func Microseconds(leaf string) string {
	d, err := time.ParseDuration(leaf + "us")
	if err != nil {
		return ""
	}
	return d.String()
}

// FirstFew joins names for a table cell, leaving out those of a long list.
func FirstFew(names []string) string {
	const few = 4
	if len(names) > few+1 {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:few], ", "), len(names)-few)
	}
	return strings.Join(names, ", ")
}

// Counted returns a number with its noun, such as "1 change" or "2 changes".
func Counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
