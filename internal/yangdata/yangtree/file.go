package yangtree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tailscale/hujson"

	"github.com/pathpulse/pathpulse/internal/text/textfile"
)

// File is a config, or a part of one, as it was saved. The name is for errors.
type File struct {
	Name string
	Data []byte
}

func readFile(file File) (raw, error) {
	text, err := textfile.Decode(file.Name, file.Data)
	if notText, ok := errors.AsType[*textfile.Error](err); ok {
		return raw{}, &lineError{notText.Line, notText.Cause}
	}
	if err != nil {
		return raw{}, err
	}
	if isJSON(text) {
		return readCommentedJSON(text)
	}
	return readYAML(text)
}

// isJSON tells JSON from YAML, which may start with a brace too, but then has a bare name
// after it. The file's name cannot tell, since stdin has none.
func isJSON(text []byte) bool {
	rest, braced := bytes.CutPrefix(bytes.TrimSpace(text), []byte("{"))
	rest = bytes.TrimSpace(rest)
	if bytes.HasPrefix(rest, []byte("//")) || bytes.HasPrefix(rest, []byte("/*")) {
		return true
	}
	return braced && bytes.HasPrefix(rest, []byte(`"`))
}

// readCommentedJSON also takes comments and trailing commas.
func readCommentedJSON(text []byte) (raw, error) {
	// Large files come from programs and have neither, so they are spared hujson's syntax tree.
	if v, err := readKeptJSON(text); err == nil || errors.Is(err, errTooDeep) {
		return v, err
	}
	if line := firstTooDeep(text); line > 0 {
		return raw{}, badJSON(line, errTooDeep)
	}
	// hujson works in place, keeps each value on its line, and wants a last comment to end its line.
	standard, err := hujson.Standardize(slices.Concat(text, []byte("\n")))
	if err != nil {
		return raw{}, huJSONError(text, err)
	}
	return readKeptJSON(standard)
}

// firstTooDeep returns the line on which the nesting endangers the stack, since hujson
// recurses without a limit, or else 0. Brackets in strings count too, so the bound is far
// above maxDepth.
func firstTooDeep(text []byte) (line int) {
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
			return 1 + bytes.Count(text[:i], []byte("\n"))
		}
	}
	return 0
}

func huJSONError(text []byte, err error) error {
	line := 1
	if n, _ := fmt.Sscanf(err.Error(), "hujson: line %d,", &line); n == 1 {
		err = errors.Unwrap(err)
	}
	if strings.HasPrefix(err.Error(), "invalid literal") { // hujson quotes it, and it may be a secret.
		err = errors.New(`a name or value is malformed; put text in double quotes, on one line, and write \ as \\`)
	}
	lastLine := 1 + bytes.Count(bytes.TrimRight(text, " \t\r\n"), []byte("\n"))
	if errors.Is(err, io.ErrUnexpectedEOF) {
		line = min(line, lastLine)
	}
	return badJSON(line, err)
}
