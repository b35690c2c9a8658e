// Package jsonc takes the comments and trailing commas out of JSON that people write.
package jsonc

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tailscale/hujson"
)

// SyntaxError is a fault in the text. It quotes no value, which may be a secret.
type SyntaxError struct {
	Line  int
	Cause error
}

func (e *SyntaxError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Cause) }

var (
	errMalformed = errors.New(`a name or value is malformed; put text in double quotes, on one line, and write \ as \\`)
	errTooDeep   = errors.New("it is nested too deeply")
)

// Standardize returns plain JSON with each value on the line that it had, or a *SyntaxError.
func Standardize(text []byte) ([]byte, error) {
	if err := checkDepth(text); err != nil {
		return nil, err
	}
	// hujson works in place, and wants a last comment to end its line.
	standard, err := hujson.Standardize(slices.Concat(text, []byte("\n")))
	if err == nil {
		return standard, nil
	}
	fault := &SyntaxError{Line: 1, Cause: err}
	if n, _ := fmt.Sscanf(err.Error(), "hujson: line %d,", &fault.Line); n == 1 {
		fault.Cause = errors.Unwrap(err)
	}
	if strings.HasPrefix(fault.Cause.Error(), "invalid literal") {
		fault.Cause = errMalformed
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		fault.Line = min(fault.Line, lastLine(bytes.TrimRight(text, " \t\r\n")))
	}
	return nil, fault
}

func lastLine(text []byte) int { return 1 + bytes.Count(text, []byte("\n")) }

// checkDepth guards the stack, since hujson recurses without a limit. Brackets in strings
// count too, so the bound is far above any real depth.
func checkDepth(text []byte) error {
	const bound = 200_000
	depth := 0
	for i, c := range text {
		switch c {
		case '[', '{':
			depth++
		case ']', '}':
			depth = max(depth-1, 0)
		}
		if depth > bound {
			return &SyntaxError{Line: lastLine(text[:i]), Cause: errTooDeep}
		}
	}
	return nil
}
