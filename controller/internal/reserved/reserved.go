// Package reserved keeps a value in a file whose blocks are allocated in advance, so that it
// can be written when the disk is full. That holds on file systems that can overwrite in place.
package reserved

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/pathpulse/pathpulse/internal/host/formatfile"
)

// Size is the size of the file, and so the most that it can hold.
const Size = 512 << 10

const format = 1

// content is padded with spaces.
type content[T any] struct {
	Format int `json:"format"`
	Value  T   `json:"value"`
}

// ErrDamaged is wrapped by the error for a file that a power cut has left half written.
var ErrDamaged = errors.New("it is damaged")

// File is not safe for concurrent use.
type File[T any] struct{ file *os.File }

// Open returns the file and its value, which is zero at first. It refuses one from a newer release.
func Open[T any](name string) (_ *File[T], value T, err error) {
	file, err := os.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, value, err
	}
	f := &File[T]{file}
	data, err := io.ReadAll(io.LimitReader(file, Size))
	if err == nil && len(data) == 0 {
		overwriteInPlace(file)
		err = f.Save(value)
	} else if err == nil {
		value, err = parse[T](data)
	}
	if err != nil {
		file.Close()
		return nil, value, fmt.Errorf("%s: %w", name, err)
	}
	return f, value, nil
}

func parse[T any](data []byte) (value T, err error) {
	var raw content[json.RawMessage]
	if err := json.Unmarshal(data, &raw); err != nil {
		return value, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if raw.Format > format {
		return value, formatfile.Newer("it", raw.Format, format)
	}
	if err := json.Unmarshal(raw.Value, &value); err != nil {
		return value, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return value, nil
}

// Save replaces the value, and syncs it.
func (f *File[T]) Save(value T) error {
	data, err := json.Marshal(content[T]{format, value})
	if err != nil {
		return err
	}
	if len(data) > Size {
		return fmt.Errorf("%d bytes do not fit in %s", len(data), f.file.Name())
	}
	data = append(data, bytes.Repeat([]byte(" "), Size-len(data))...)
	if _, err := f.file.WriteAt(data, 0); err != nil {
		return err
	}
	return f.file.Sync()
}

// Close leaves the value in the file.
func (f *File[T]) Close() { f.file.Close() }
