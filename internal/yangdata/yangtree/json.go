package yangtree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"
	"unsafe"

	"github.com/go-json-experiment/json/jsontext"
)

var errTooDeep = fmt.Errorf("it is nested more than %d deep", maxDepth)

// The binder refuses a name that is given twice, and says where. Half a surrogate pair
// becomes U+FFFD, as in encoding/json.
var jsonOptions = []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}

// A gNMI Set may have many small values, for each of which a new decoder would cost more than the reading.
var decoders = sync.Pool{New: func() any { return new(jsontext.Decoder) }}

// readKeptJSON reads data that never changes afterwards, since the result points into it.
func readKeptJSON(data []byte) (raw, error) {
	if !utf8.Valid(data) {
		return raw{}, errors.New("the JSON is not UTF-8")
	}
	r := jsonReader{decoder: decoders.Get().(*jsontext.Decoder), text: unsafe.String(unsafe.SliceData(data), len(data)), line: 1}
	defer r.release()
	r.decoder.Reset(bytes.NewBuffer(data), jsonOptions...)

	v, err := r.value(0)
	if err == nil {
		err = r.end()
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		r.countLines(int(syntax.ByteOffset))
		err = syntax.Err
	}
	if err != nil {
		return raw{}, badJSON(r.line, err)
	}
	return v, nil
}

// quotedInput may be a part of a secret.
var quotedInput = regexp.MustCompile(`(character) '[\pL\pN]'|(escape sequence|surrogate pair) .*`)

func badJSON(line int, err error) error {
	return &jsonError{lineError{line, "bad JSON: " + quotedInput.ReplaceAllString(err.Error(), "$1$2")}, err}
}

// jsonError is a lineError that keeps its cause.
type jsonError struct {
	lineError
	cause error
}

func (e *jsonError) Unwrap() []error { return []error{&e.lineError, e.cause} }

// jsonReader makes raw values of a decoder's tokens.
type jsonReader struct {
	decoder *jsontext.Decoder
	// text is the decoder's input.
	text string
	// line is that of the byte at the offset counted.
	line, counted int
	// open holds the parts of the objects and arrays that have yet to end.
	open []raw
}

func (r *jsonReader) release() {
	r.decoder.Reset(noInput)
	decoders.Put(r.decoder)
}

// noInput keeps an idle decoder from holding on to its last input.
var noInput io.Reader = strings.NewReader("")

func (r *jsonReader) countLines(offset int) {
	if offset > r.counted {
		r.line += strings.Count(r.text[r.counted:offset], "\n")
		r.counted = offset
	}
}

func (r *jsonReader) end() error {
	offset := int(r.decoder.InputOffset())
	rest := strings.TrimLeft(r.text[offset:], " \t\r\n")
	if rest == "" {
		return nil
	}
	r.countLines(len(r.text) - len(rest))
	return errors.New("something follows the value")
}

func (r *jsonReader) value(depth int) (raw, error) {
	switch r.decoder.PeekKind() {
	case '{':
		return r.composite(rawObject, '}', depth+1)
	case '[':
		return r.composite(rawArray, ']', depth+1)
	}
	literal, err := r.literal()
	if err != nil {
		return raw{}, err
	}
	r.countLines(int(r.decoder.InputOffset()))
	if literal == "null" {
		return raw{kind: rawNull, line: r.line}, nil
	}
	return raw{kind: rawScalar, line: r.line, text: unquote(literal)}, nil
}

// literal returns the next name or scalar as it is written, without a copy.
func (r *jsonReader) literal() (string, error) {
	value, err := r.decoder.ReadValue()
	end := int(r.decoder.InputOffset())
	return r.text[end-len(value) : end], err
}

func unquote(literal string) string {
	if literal[0] != '"' {
		return literal
	}
	if strings.IndexByte(literal, '\\') < 0 {
		return literal[1 : len(literal)-1]
	}
	text, _ := jsontext.AppendUnquote(nil, literal) // It fails only for what jsonOptions allow.
	return string(text)
}

func (r *jsonReader) composite(kind rawKind, closing jsontext.Kind, depth int) (raw, error) {
	if _, err := r.decoder.ReadToken(); err != nil {
		return raw{}, err
	}
	r.countLines(int(r.decoder.InputOffset()))
	if depth > maxDepth {
		return raw{}, errTooDeep
	}
	v := raw{kind: kind, line: r.line}
	first := len(r.open)
	for r.decoder.PeekKind() != closing {
		var name string
		if kind == rawObject {
			literal, err := r.literal()
			if err != nil {
				return raw{}, err
			}
			name = unquote(literal)
		}
		part, err := r.value(depth)
		if err != nil {
			return raw{}, err
		}
		part.name = name
		r.open = append(r.open, part)
	}
	v.parts = slices.Clone(r.open[first:])
	r.open = r.open[:first]
	_, err := r.decoder.ReadToken()
	return v, err
}
