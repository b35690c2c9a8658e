// Package printable spells out whatever a terminal would act on rather than show, so
// that users' text can neither move the cursor, nor forge a line, nor reorder one.
package printable

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
)

// Is reports whether text can be shown as it is.
func Is(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) })
}

// Text returns text as one line, with Go's escapes.
func Text(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}

// JSON escapes what encoding/json does not. The data stays the same.
func JSON(document []byte) []byte {
	return escape(document, func(out []byte, r rune) []byte {
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
		return out
	})
}

// YAML does the same to YAML. That has escapes only within double quotes, so each
// string that fails Is must have been written in that style.
func YAML(document []byte) []byte {
	return escape(document, func(out []byte, r rune) []byte {
		if r > 0xffff {
			return fmt.Appendf(out, `\U%08X`, r)
		}
		return fmt.Appendf(out, `\u%04X`, r)
	})
}

// escape leaves the document's own line ends. Its encoder has escaped those in strings.
func escape(document []byte, appendEscaped func([]byte, rune) []byte) []byte {
	out := make([]byte, 0, len(document))
	for _, r := range string(document) {
		if r == '\n' || unicode.IsGraphic(r) {
			out = append(out, string(r)...)
		} else {
			out = appendEscaped(out, r)
		}
	}
	return out
}
