package yangtree

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// File is the text of a config, or of a part of one. The name is for errors.
type File struct {
	Name string
	Data []byte
}

// Text returns a file's content as UTF-8, in whichever way an editor saved it.
func (f File) Text() ([]byte, error) {
	text, err := toUTF8(f.Data)
	if e, ok := errors.AsType[*lineError](err); ok {
		return nil, fmt.Errorf("%s (%s:%d)", e.msg, f.Name, e.line)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.Name, err)
	}
	return text, nil
}

func readFile(data []byte) (raw, error) {
	data, err := toUTF8(data)
	if err != nil {
		return raw{}, err
	}
	// JSON is YAML, but not always to a YAML parser: it may be indented with tabs.
	if !startsAsJSON.Match(data) {
		return readYAML(data)
	}
	v, err := readJSON(withoutComments(data))
	if err != nil {
		if lenient, yamlErr := readYAML(data); yamlErr == nil {
			return lenient, nil
		}
	}
	return v, err
}

var (
	startsAsJSON    = regexp.MustCompile(`^(\s|//.*\n)*\{(\s|//.*\n)*["}]`)
	stringOrComment = regexp.MustCompile(`"(?:[^"\\\n]|\\.)*"|//.*`)
)

// withoutComments takes out the // comments that editors allow in JSON.
func withoutComments(data []byte) []byte {
	if !bytes.Contains(data, []byte("//")) {
		return data
	}
	return stringOrComment.ReplaceAllFunc(data, func(match []byte) []byte {
		if match[0] == '"' {
			return match
		}
		return nil
	})
}

// toUTF8 decodes what a byte-order mark, or the zeroes of UTF-16, announce. A
// legacy code page is not guessed at.
func toUTF8(data []byte) ([]byte, error) {
	fallback := transform.Transformer(transform.Nop)
	if len(data) >= 2 && data[0] != 0 && data[1] == 0 {
		fallback = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	} else if len(data) >= 2 && data[0] == 0 && data[1] != 0 {
		fallback = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	}
	data, _, err := transform.Bytes(unicode.BOMOverride(fallback), bytes.TrimPrefix(data, []byte("\ufeff")))
	if err != nil {
		return nil, err
	}
	data = bytes.TrimSuffix(data, []byte{0x1a}) // DOS ended files with it.
	line := 0
	for text := range bytes.Lines(data) {
		switch line++; {
		case !utf8.Valid(text):
			return nil, &lineError{line, "this line is not UTF-8: save the file as UTF-8"}
		case bytes.ContainsFunc(text, illegal):
			return nil, &lineError{line, "this line holds a control character"}
		}
	}
	return data, nil
}
