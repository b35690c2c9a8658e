// Package textfile reads the files that people write. A byte-order mark chooses between
// UTF-8 and UTF-16, and a file without one is UTF-8. No encoding is guessed.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Error says why a file is not text.
type Error struct {
	Name  string
	Line  int
	Cause string
}

func (e *Error) Error() string { return fmt.Sprintf("%s (%s:%d)", e.Cause, e.Name, e.Line) }

// NewReader returns the content of r as UTF-8. It does not check that the content is text.
func NewReader(r io.Reader) io.Reader {
	return transform.NewReader(r, unicode.BOMOverride(transform.Nop))
}

// Decode returns a file's content as UTF-8, or an *Error. The name is for that error.
func Decode(name string, data []byte) ([]byte, error) {
	text, err := io.ReadAll(NewReader(bytes.NewReader(data)))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return text, check(name, text)
}

// Read returns the text of a file of at most limit bytes.
func Read(name string, limit int) ([]byte, error) {
	data, err := ReadRaw(name, limit)
	if err != nil {
		return nil, err
	}
	return Decode(name, data)
}

// ReadRaw is Read without Decode.
func ReadRaw(name string, limit int) ([]byte, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return ReadRawFrom(name, file, limit)
}

// ReadRawFrom is ReadRaw for a stream. The limit is a whole number of MiB.
func ReadRawFrom(name string, r io.Reader, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return nil, err
	}
	if len(data) > limit {
		return nil, fmt.Errorf("%s is larger than %d MiB", name, limit>>20)
	}
	return data, nil
}

// FirstLine returns the first line of a stream without its line end, and does not wait for
// the rest. An empty line is not nil.
func FirstLine(name string, r io.Reader) ([]byte, error) {
	line, err := bufio.NewReader(NewReader(r)).ReadBytes('\n')
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if err := check(name, line); err != nil {
		return nil, err
	}
	return append([]byte{}, bytes.TrimRight(line, "\r\n")...), nil
}

func check(name string, text []byte) error {
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if cause := whyNotText(line); cause != "" {
			return &Error{Name: name, Line: number, Cause: cause}
		}
	}
	return nil
}

func whyNotText(line []byte) string {
	if bytes.IndexByte(line, 0) >= 0 {
		return "this line holds zero bytes, like UTF-16 without a byte-order mark: save the file as UTF-8, or as UTF-16 with a mark"
	}
	if !utf8.Valid(line) {
		return "this line is not UTF-8: save the file as UTF-8"
	}
	for _, c := range line {
		if c < ' ' && c != '\t' && c != '\n' && c != '\r' {
			return fmt.Sprintf("this line holds a control character, Ctrl-%c: remove it", '@'+c)
		}
	}
	return ""
}
