package yangtree

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
	"unsafe"
)

// quotedLetter may be part of a secret that lacks its quotes.
var quotedLetter = regexp.MustCompile(`character '[\pL\pN]'`)

// readJSON has encoding/json check the syntax, and then splits the text itself: that
// package's tokens cost ten times as much.
func readJSON(data []byte) (raw, error) { return readKeptJSON(bytes.Clone(data)) }

// readKeptJSON is readJSON for data that never changes, which the result points into.
func readKeptJSON(data []byte) (raw, error) {
	switch {
	case !utf8.Valid(data):
		return raw{}, errors.New("the JSON is not UTF-8")
	case !json.Valid(data):
		return raw{}, jsonError(data)
	}
	r := jsonReader{rest: unsafe.String(unsafe.SliceData(data), len(data)), line: 1}
	return r.value(0)
}

// jsonError says what is wrong with text that is not JSON.
func jsonError(data []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	var err error
	for depth, ended := 0, false; err == nil; ended = depth == 0 {
		var token json.Token
		switch token, err = decoder.Token(); {
		case ended:
			err = errors.New("something follows the value")
		case errors.Is(err, io.EOF):
			err = io.ErrUnexpectedEOF
		case token == json.Delim('}') || token == json.Delim(']'):
			depth--
		case token == json.Delim('{') || token == json.Delim('['):
			if depth++; depth > maxDepth {
				err = errTooDeep
			}
		}
	}
	return badJSON(1+bytes.Count(data[:decoder.InputOffset()], []byte{'\n'}), err)
}

func badJSON(line int, err error) error {
	return &lineError{line, "bad JSON: " + quotedLetter.ReplaceAllString(err.Error(), "character")}
}

var errTooDeep = fmt.Errorf("it is nested more than %d deep", maxDepth)

// jsonReader reads text that is known to be JSON.
type jsonReader struct {
	rest string
	line int
	// open holds the parts of the objects and arrays that have yet to end.
	open []raw
}

// next skips spaces and separators, and returns the octet after them.
func (r *jsonReader) next() byte {
	for ; ; r.rest = r.rest[1:] {
		switch c := r.rest[0]; c {
		case '\n':
			r.line++
		case ' ', '\t', '\r', ',', ':':
		default:
			return c
		}
	}
}

func (r *jsonReader) value(depth int) (v raw, err error) {
	first := r.next()
	switch v.kind, v.line = rawScalar, r.line; first {
	case '"':
		v.text = r.quoted()
	case '{':
		v.kind = rawObject
		v.parts, err = r.parts(true, depth+1)
	case '[':
		v.kind = rawArray
		v.parts, err = r.parts(false, depth+1)
	default:
		end := strings.IndexAny(r.rest, ",]} \t\r\n")
		if end < 0 {
			end = len(r.rest)
		}
		if v.text, r.rest = r.rest[:end], r.rest[end:]; first == 'n' {
			v.kind, v.text = rawNull, ""
		}
	}
	return v, err
}

func (r *jsonReader) quoted() string {
	end, escapes := 1, false
	for ; r.rest[end] != '"'; end++ {
		if r.rest[end] == '\\' {
			end, escapes = end+1, true
		}
	}
	literal := r.rest[:end+1]
	if r.rest = r.rest[end+1:]; !escapes {
		return literal[1:end]
	}
	var text string
	_ = json.Unmarshal([]byte(literal), &text) // It is a valid string.
	return text
}

func (r *jsonReader) parts(named bool, depth int) ([]raw, error) {
	if depth > maxDepth {
		return nil, badJSON(r.line, errTooDeep)
	}
	first := len(r.open)
	for r.rest = r.rest[1:]; r.next() != '}' && r.next() != ']'; {
		var name string
		if named {
			name = r.quoted()
		}
		part, err := r.value(depth)
		if err != nil {
			return nil, err
		}
		part.name = name
		r.open = append(r.open, part)
	}
	parts := slices.Clone(r.open[first:])
	r.rest, r.open = r.rest[1:], r.open[:first]
	return parts, nil
}
