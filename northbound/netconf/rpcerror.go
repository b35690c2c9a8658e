package netconf

import (
	"encoding/xml"
	"errors"
	"fmt"

	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// rpcError is an <rpc-error> (RFC 6241 §4.3 and appendix A).
type rpcError struct {
	layer, tag, appTag, message string
	path                        *xmltree.Element
	info                        []*xmltree.Element
}

func (e *rpcError) Error() string { return e.message }

// refuse returns an error in a request, as against one in the data it carries.
func refuse(tag, format string, args ...any) *rpcError {
	return &rpcError{layer: "protocol", tag: tag, message: fmt.Sprintf(format, args...)}
}

func (e *rpcError) with(name, text string) *rpcError {
	e.info = append(e.info, xmltree.Leaf(name, text))
	return e
}

func (e *rpcError) xml() *xmltree.Element {
	message := xmltree.Leaf("error-message", e.message)
	message.Attrs = []xml.Attr{{Name: xml.Name{Space: "http://www.w3.org/XML/1998/namespace", Local: "lang"}, Value: "en"}}
	out := xmltree.New("rpc-error",
		xmltree.Leaf("error-type", e.layer), xmltree.Leaf("error-tag", e.tag), xmltree.Leaf("error-severity", "error"))
	if e.appTag != "" {
		out.Add(xmltree.Leaf("error-app-tag", e.appTag))
	}
	out.Add(e.path, message)
	if e.info != nil {
		out.Add(xmltree.New("error-info", e.info...))
	}
	return out
}

// report turns an error into an <rpc-error> for each fault in it.
func (s *server) report(err error) []*xmltree.Element {
	if e, ok := errors.AsType[*rpcError](err); ok {
		return []*xmltree.Element{e.xml()}
	}
	if errors.Is(err, datastore.ErrReserved) { // The lock is on another controller.
		return []*xmltree.Element{refuse("in-use", "%v", err).xml()}
	}
	var all []*xmltree.Element
	for _, fault := range yangtree.Errors(err) {
		all = append(all, s.dataError(fault).xml())
	}
	if all == nil {
		all = append(all, (&rpcError{layer: "application", tag: "operation-failed", message: err.Error()}).xml())
	}
	return all
}

func (s *server) dataError(fault *yangtree.Error) *rpcError {
	e := &rpcError{layer: "application", tag: "invalid-value", message: fault.Error()}
	e.path = s.Store.Schema().XPath(fault.Path, xmltree.New("error-path"))
	element := "config"
	if n := len(fault.Path); n > 0 {
		element = fault.Path[n-1].Name
	}
	switch {
	case errors.Is(fault, yangtree.ErrExists):
		e.tag = "data-exists"
	case errors.Is(fault, yangtree.ErrMissing):
		e.tag = "data-missing"
	case errors.Is(fault, yangtree.ErrDangling):
		e.tag, e.appTag = "data-missing", "instance-required"
	case errors.Is(fault, yangtree.ErrNoChoice):
		e.tag, e.appTag = "data-missing", "missing-choice"
	case errors.Is(fault, yangtree.ErrTooFew):
		e.tag, e.appTag = "operation-failed", "too-few-elements"
	case errors.Is(fault, yangtree.ErrTooMany):
		e.tag, e.appTag = "operation-failed", "too-many-elements"
	case errors.Is(fault, yangtree.ErrMissingKey):
		e.tag = "missing-element"
		return e.with("bad-element", element)
	case errors.Is(fault, yangtree.ErrUnknownPath):
		e.tag = "unknown-element"
		return e.with("bad-element", fault.Name)
	case errors.Is(fault, yangtree.ErrUnknownNamespace):
		e.tag = "unknown-namespace"
		return e.with("bad-element", fault.Name).with("bad-namespace", fault.Space)
	case errors.Is(fault, yangtree.ErrBadAttribute):
		if e.tag = "bad-attribute"; fault.Name == "value" {
			e.appTag = "missing-instance" // RFC 7950 §15.7
		}
		return e.with("bad-attribute", fault.Name).with("bad-element", element)
	case errors.Is(fault, yangtree.ErrUnknownAttribute):
		e.tag = "unknown-attribute"
		return e.with("bad-attribute", fault.Name).with("bad-element", element)
	case errors.Is(fault, yangtree.ErrClash):
		e.tag = "bad-element"
		return e.with("bad-element", fault.Name)
	}
	return e
}
