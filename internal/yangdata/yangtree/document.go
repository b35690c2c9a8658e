package yangtree

import (
	"errors"
	"slices"
	"strconv"
	"strings"
)

// Document is config that was read from files, and remembers its lines.
type Document struct {
	Root *Node

	name  string
	lines map[*Node]int
	// parts, if it was joined from several files, has a Document for each.
	parts []*Document
}

// ParseFile reads a whole config from YAML or JSON, as people and their editors
// save it. The name is for errors. The result has yet to pass Validate.
func (s *Schema) ParseFile(name string, data []byte) (*Document, error) {
	d := &Document{name: name, lines: make(map[*Node]int)}
	v, err := readFile(File{name, data})
	if err == nil && v.kind == rawNull {
		err = &lineError{1, "the file is empty; for a config with nothing in it, write {}"}
	}
	if err != nil {
		line := 0
		if e, ok := errors.AsType[*lineError](err); ok {
			line = e.line
		}
		return nil, &Error{Msg: err.Error(), Place: d.place(line)}
	}
	// Anchors need a place to be defined that is not itself config.
	fields := len(v.parts)
	v.parts = slices.DeleteFunc(v.parts, func(part raw) bool { return strings.HasPrefix(part.name, "x-") })
	if fields > 0 && len(v.parts) == 0 {
		return nil, &Error{Msg: "the file has nothing but x- fields; an anchor serves only the file that defines it", Place: d.place(v.line)}
	}
	b := binder{file: d}
	if d.Root, err = b.run(nil, s.root, &v); err != nil {
		return nil, err
	}
	return d, nil
}

// Suits reports whether a file seems meant for this schema: it has a top-level field
// that the schema knows, or nearly so.
func (s *Schema) Suits(file File) bool {
	v, _ := readFile(file)
	return slices.ContainsFunc(v.parts, func(part raw) bool {
		_, name := splitPrefix(part.name)
		return !strings.HasPrefix(name, "x-") && Nearest(name, s.source.Top) != ""
	})
}

func (d *Document) place(line int) Place {
	if d == nil {
		return Place{}
	}
	return Place{d.name, line}
}

// Locate adds the file and line to each *Error in err.
func (d *Document) Locate(err error) error {
	all := Errors(err)
	if len(all) == 0 {
		return err
	}
	// An error that wraps another has copied its text, so that is amended too.
	var text strings.Builder
	rest := err.Error()
	for _, e := range all {
		before, after, found := strings.Cut(rest, e.Error())
		if e.File == "" && len(e.Path) > 0 {
			e.Place = d.placeOf(e)
		}
		if found {
			text.WriteString(before + e.Error())
			rest = after
		}
	}
	return &locatedError{text.String() + rest, err}
}

type locatedError struct {
	text  string
	cause error
}

func (e *locatedError) Error() string { return e.text }

func (e *locatedError) Unwrap() error { return e.cause }

// placeOf finds the file that has the most of an error's path.
func (d *Document) placeOf(e *Error) Place {
	line, deepest := d.lineOf(e)
	place := d.place(line)
	for i, part := range d.parts {
		if line, depth := part.lineOf(e); i == 0 || depth > deepest {
			place, deepest = part.place(line), depth
		}
	}
	return place
}

// lineOf finds the deepest node of an error's path that the file has. In a
// leaf-list it is the first item that the error quotes.
func (d *Document) lineOf(e *Error) (line, depth int) {
	n := d.Root
	for i := range e.Path {
		if n = n.At(e.Path[i : i+1]); n == nil {
			return line, i
		}
		line = d.lines[n]
	}
	first := len(e.Msg)
	for _, item := range n.Items() {
		if at := strings.Index(e.Msg, strconv.Quote(item.text)); at >= 0 && at < first {
			first, line = at, d.lines[item]
		}
	}
	return line, len(e.Path)
}
