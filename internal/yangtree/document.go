package yangtree

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Document is config that was read from a file, and remembers its lines.
type Document struct {
	Root *Node

	name  string
	lines map[*Node]int
}

// ParseFile reads a whole config from YAML or JSON, as people and their editors
// save it. The name is for errors. The result has yet to pass Validate.
func (s *Schema) ParseFile(name string, data []byte) (*Document, error) {
	d := &Document{name: name, lines: make(map[*Node]int)}
	v, err := readFile(data)
	if err == nil && v.kind == rawNull {
		err = errors.New("the file is empty; for a config with nothing in it, write {}")
	}
	if err != nil {
		line := 0
		if e, ok := errors.AsType[*lineError](err); ok {
			line = e.line
		}
		return nil, &Error{Msg: err.Error(), place: d.place(line)}
	}
	b := binder{file: d}
	if d.Root = b.bind(nil, s.root, &v); b.err() != nil {
		return nil, b.err()
	}
	return d, nil
}

func readFile(data []byte) (raw, error) {
	data, err := toUTF8(data)
	if err != nil {
		return raw{}, err
	}
	// JSON is YAML, but not always to a YAML parser: it may be indented with tabs.
	if trimmed := bytes.TrimSpace(data); len(trimmed) > 0 && trimmed[0] == '{' {
		v, jsonErr := readJSON(data)
		if jsonErr == nil {
			return v, nil
		}
		if v, err = readYAML(data); err != nil {
			return v, jsonErr
		}
		return v, nil
	}
	return readYAML(data)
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
	line := 0
	for text := range bytes.Lines(data) {
		if line++; !utf8.Valid(text) {
			return nil, &lineError{line, "this line is not UTF-8: save the file as UTF-8"}
		}
	}
	return bytes.TrimSuffix(data, []byte{0x1a}), nil // DOS ended files with it.
}

func (d *Document) place(line int) string {
	switch {
	case d == nil:
		return ""
	case line == 0:
		return d.name
	}
	return fmt.Sprintf("%s:%d", d.name, line)
}

// Locate adds the file and line to each *Error in err, and returns err.
func (d *Document) Locate(err error) error {
	for _, e := range Errors(err) {
		if e.place == "" && len(e.Path) > 0 {
			e.place = d.place(d.lineOf(e))
		}
	}
	return err
}

// lineOf finds the deepest node of an error's path that the file has. In a
// leaf-list it is the item that the error quotes.
func (d *Document) lineOf(e *Error) (line int) {
	n := d.Root
	for i := range e.Path {
		if n = n.At(e.Path[i : i+1]); n == nil {
			return line
		}
		line = d.lines[n]
	}
	for _, item := range n.Items() {
		if strings.Contains(e.Msg, strconv.Quote(item.text)) {
			return d.lines[item]
		}
	}
	return line
}
