package xmltree

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	// maxDepth is several times the depth of any model.
	maxDepth = 64
	// maxElements leaves room for the intent of 100,000 LSPs.
	maxElements = 2 << 20
	// maxAttrs counts an element's namespace declarations too.
	maxAttrs = 64
	// maxBindings bounds the declarations around an element, which are searched for each name.
	maxBindings = 256
)

// Parse reads a document in UTF-8. One with a document type is refused, so no
// entity is ever expanded. An error says where the fault is, and quotes no text,
// which may be a secret.
func Parse(data []byte) (*Element, error) {
	p, top := newParser(data), new(Element)
	err := p.content(top, xml.Name{}, 0)
	if err == nil && (len(top.Children) != 1 || top.Value() != "") {
		err = errors.New("there must be exactly one element at the top")
	}
	if err != nil {
		line, _ := p.InputPos()
		return nil, fmt.Errorf("bad XML at line %d: %w", line, err)
	}
	return top.Children[0], nil
}

// Opening returns the top element of a document that may be cut short or damaged,
// with nothing in it. It is nil unless the start tag is sound.
func Opening(data []byte) *Element {
	const enough = 64 << 10
	p, top := newParser(data[:min(len(data), enough)]), new(Element)
	p.elements = maxElements - 1 // It stops at the second.
	if _ = p.content(top, xml.Name{}, 0); top.Children == nil {
		return nil
	}
	top.Children[0].Text = ""
	return top.Children[0]
}

// Footprint returns about the most memory that the result of Parse can hold.
func Footprint(data []byte) int {
	const perElement, perAttr = 144, 112
	elements := bytes.Count(data, []byte("<")) - bytes.Count(data, []byte("</"))
	return len(data)*5/4 + perElement*min(elements, maxElements) + perAttr*bytes.Count(data, []byte("="))
}

type parser struct {
	*xml.Decoder
	data []byte
	// elements counts those so far, and bindings the declarations that are in force.
	elements, bindings int
}

func newParser(data []byte) *parser {
	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	return &parser{Decoder: xml.NewDecoder(bytes.NewReader(data)), data: data}
}

// content reads what is in e, up to the end tag that is spelt as name.
func (p *parser) content(e *Element, name xml.Name, depth int) error {
	var text strings.Builder
	for {
		if tooManyAttrs(p.data[p.InputOffset():]) {
			return fmt.Errorf("an element has more than %d attributes", maxAttrs)
		}
		token, err := p.RawToken()
		if errors.Is(err, io.EOF) && depth == 0 {
			return e.setText(text.String())
		} else if err != nil {
			return syntaxError(err, name)
		}
		switch t := token.(type) {
		case xml.CharData:
			text.Write(t)
		case xml.Directive:
			return errors.New("a document type or an entity declaration is not allowed")
		case xml.StartElement:
			if err := p.child(e, t, depth+1); err != nil {
				return err
			}
		case xml.EndElement:
			if t.Name != name {
				return fmt.Errorf("an end tag does not match <%.80s>", name.Local)
			}
			return e.setText(text.String())
		}
	}
}

// tooManyAttrs looks at the start tag that rest begins with, if any. The decoder
// would build every attribute first, in many times the memory of their text.
func tooManyAttrs(rest []byte) bool {
	if len(rest) < 2 || rest[0] != '<' || rest[1] == '!' || rest[1] == '?' {
		return false
	}
	for range maxAttrs + 1 {
		i := bytes.IndexAny(rest, `>"'`)
		if i < 0 || rest[i] == '>' {
			return false
		}
		_, rest, _ = bytes.Cut(rest[i+1:], rest[i:i+1])
	}
	return true
}

func (e *Element) setText(text string) error {
	switch {
	case len(e.Children) == 0:
		e.Text = text
	case strings.TrimSpace(text) != "":
		return fmt.Errorf("<%.80s> holds both text and elements", e.Name)
	}
	return nil
}

func syntaxError(err error, in xml.Name) error {
	syntax, ok := errors.AsType[*xml.SyntaxError](err)
	switch {
	case errors.Is(err, io.EOF):
		return fmt.Errorf("<%.80s> is not closed", in.Local)
	case !ok:
		return errors.New("only XML 1.0 in UTF-8 is supported")
	case strings.Contains(syntax.Msg, "entity"):
		return errors.New("an entity is not known: write & as &amp;")
	}
	problem, _, _ := strings.Cut(syntax.Msg, ":")
	return errors.New(problem)
}

func (p *parser) child(parent *Element, start xml.StartElement, depth int) error {
	switch p.elements++; {
	case depth > maxDepth:
		return fmt.Errorf("it is nested more than %d deep", maxDepth)
	case p.elements > maxElements:
		return fmt.Errorf("it has more than %d elements", maxElements)
	}
	e := &Element{Name: start.Name.Local, scope: parent.scope}
	if err := e.readNames(start); err != nil {
		return err
	}
	declared := len(start.Attr) - len(e.Attrs)
	if p.bindings += declared; p.bindings > maxBindings {
		return fmt.Errorf("more than %d namespace declarations are in force", maxBindings)
	}
	parent.Children = append(parent.Children, e)
	err := p.content(e, start.Name, depth)
	p.bindings -= declared
	return err
}

// readNames takes in a start tag's declarations, and resolves its prefixes.
func (e *Element) readNames(start xml.StartElement) error {
	var attrs []xml.Attr
	if !qualified(start.Name) {
		return errBadName
	}
	for i, a := range start.Attr {
		switch {
		case !qualified(a.Name):
			return errBadName
		case slices.ContainsFunc(start.Attr[:i], func(other xml.Attr) bool { return other.Name == a.Name }):
			return fmt.Errorf("attribute %.80q is given twice", a.Name.Local)
		case a.Name.Space == "xmlns":
			if a.Value == "" || a.Name.Local == "xmlns" || (a.Name.Local == "xml") != (a.Value == xmlSpace) {
				return fmt.Errorf("prefix %.80q cannot be declared so", a.Name.Local)
			}
			e.scope = &binding{a.Name.Local, a.Value, e.scope}
		case a.Name == xml.Name{Local: "xmlns"}:
			e.scope = &binding{"", a.Value, e.scope}
		default:
			attrs = append(attrs, a)
		}
	}
	var declared bool
	e.Space, declared = e.Resolve(start.Name.Space)
	for _, a := range attrs {
		if a.Name.Space != "" && declared {
			a.Name.Space, declared = e.Resolve(a.Name.Space)
		}
		if _, twice := e.Attr(a.Name.Space, a.Name.Local); twice {
			return fmt.Errorf("attribute %.80q is given twice", a.Name.Local)
		}
		e.Attrs = append(e.Attrs, a)
	}
	if !declared {
		return errors.New("a prefix has no xmlns declaration")
	}
	return nil
}

var errBadName = errors.New("a name is not of the form NAME or PREFIX:NAME")

// qualified reports whether what follows a prefix is a name by itself. The decoder
// checks only the two together.
func qualified(name xml.Name) bool {
	switch first := name.Local[0]; {
	case strings.Contains(name.Local, ":"):
		return false
	case name.Space == "":
		return true
	case first < utf8.RuneSelf:
		return first >= 'A' // Not a digit, a hyphen or a stop.
	}
	_, err := xml.NewDecoder(strings.NewReader("<" + name.Local + "/>")).RawToken()
	return err == nil
}
