package yangtree

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/text/printable"
)

// Error is a fault in data, at a path.
type Error struct {
	Path Path
	Msg  string
	// Name is that of an XML element or attribute which is at fault, and is not in Path.
	Name string
	// Space is the namespace of that element.
	Space string
	Place

	kind error
}

// Place is a file and a line, as far as they are known.
type Place struct {
	File string
	Line int
}

func (p Place) text() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d", p.File, p.Line)
}

// Errorf returns an *Error.
func Errorf(at Path, format string, args ...any) error {
	return &Error{Path: slices.Clone(at), Msg: fmt.Sprintf(format, args...)}
}

// Error names the list entries on the path, and what follows the last of them.
func (e *Error) Error() string {
	last := -1
	for i, elem := range e.Path {
		if len(elem.Keys) > 0 {
			last = i
		}
	}
	var words []string
	for i, elem := range e.Path {
		if len(elem.Keys) > 0 || i > last {
			words = append(words, elem.words())
		}
	}
	text := strings.Join(append(words, e.Msg), ": ")
	if e.File != "" {
		text += " (" + e.text() + ")"
	}
	return printable.Text(text) // Each fault is one line, whatever its file or its object is called.
}

func (e *Error) Unwrap() error { return e.kind }

func (e Elem) words() string {
	if len(e.Keys) == 0 {
		return e.Name
	}
	text := singular(e.Name)
	if name, ok := e.Keys["name"]; ok {
		return fmt.Sprintf("%s %q", text, name)
	}
	for _, key := range slices.Sorted(maps.Keys(e.Keys)) {
		text += fmt.Sprintf(" %q", e.Keys[key])
	}
	return text
}

// singular names one entry of a list that may have a plural name.
func singular(name string) string {
	switch {
	case strings.HasSuffix(name, "ss"):
		return name
	case strings.HasSuffix(name, "ches"), strings.HasSuffix(name, "shes"):
		return strings.TrimSuffix(name, "es")
	}
	return strings.TrimSuffix(name, "s")
}

// Errors returns each *Error that err wraps or joins.
func Errors(err error) []*Error {
	switch e := err.(type) { //nolint:errorlint // This is the walk itself.
	case *Error:
		return []*Error{e}
	case interface{ Unwrap() []error }:
		var all []*Error
		for _, inner := range e.Unwrap() {
			all = append(all, Errors(inner)...)
		}
		return all
	case interface{ Unwrap() error }:
		return Errors(e.Unwrap())
	}
	return nil
}

// maxFaults keeps a mistake that every entry repeats from filling a screen.
const maxFaults = 20

// faults gathers errors.
type faults struct {
	errs  []error
	extra int
}

func (f *faults) add(err error) {
	if len(f.errs) < maxFaults {
		f.errs = append(f.errs, err)
	} else {
		f.extra++
	}
}

func (f *faults) err() error {
	if f.extra > 0 {
		return errors.Join(append(f.errs, Errorf(nil, "and %d more errors", f.extra))...)
	}
	return errors.Join(f.errs...)
}
