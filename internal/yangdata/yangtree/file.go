package yangtree

import (
	"bytes"
	"errors"

	"github.com/pathpulse/pathpulse/internal/text/jsonc"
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
	// Large files come from programs and have neither, so they are spared a second parser.
	if v, err := readKeptJSON(text); err == nil || errors.Is(err, errTooDeep) {
		return v, err
	}
	standard, err := jsonc.Standardize(text)
	if syntax, ok := errors.AsType[*jsonc.SyntaxError](err); ok {
		return raw{}, badJSON(syntax.Line, syntax.Cause)
	}
	return readKeptJSON(standard)
}
