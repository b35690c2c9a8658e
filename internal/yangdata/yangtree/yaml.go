package yangtree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

const (
	// A YAML file may expand to freeValues, and maxExpansion more for each of
	// its octets. Text counts as a value for every valueOctets of it.
	freeValues   = 10_000
	maxExpansion = 4
	valueOctets  = 64
	// maxValues holds however long it is, and leaves room for 100,000 LSPs.
	maxValues = 4 << 20
)

// What the parser quotes from the input may be a secret that lacks its quotes.
var unknownAnchor = regexp.MustCompile(`anchor '(.*)' (referenced|value contains itself)`)

func readYAML(data []byte) (raw, error) {
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	var document, next yaml.Node
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return raw{}, nil
	} else if err != nil {
		return raw{}, yamlError(data, err)
	}
	for {
		switch err := decoder.Decode(&next); {
		case errors.Is(err, io.EOF):
			budget := min(freeValues+maxExpansion*len(data), maxValues)
			return fromYAML(document.Content[0], 0, &budget)
		case err != nil:
			return raw{}, yamlError(data, err)
		case next.Content[0].Tag != "!!null": // A closing "---" is harmless.
			return raw{}, &lineError{next.Line, "a second YAML document starts here: put everything in one"}
		}
	}
}

// noBreakSpace comes with text that is copied from a web page, and cannot be seen.
var noBreakSpace = regexp.MustCompile(`(?m)(^[ -]*|:)\x{a0}`)

// fence comes with text that is copied from Markdown.
var fence = regexp.MustCompile("(?m)^```")

// PasteHint names what came with pasted text, and may have caused a YAML error at a line.
// It reads on from that error.
func PasteHint(data []byte, errorLine int) string {
	at, cause := fence.FindIndex(data), "is a Markdown fence, which is no part of the config: remove it"
	if at == nil {
		at, cause = noBreakSpace.FindIndex(data), "has a no-break space where YAML needs a plain one"
	}
	if at == nil {
		return ""
	}
	line := 1 + bytes.Count(data[:at[0]], []byte{'\n'})
	if line > errorLine {
		return ""
	}
	return fmt.Sprintf("; line %d %s", line, cause)
}

func yamlError(data []byte, err error) error {
	// The parser leaves the line out if it is the first, or an alias is at fault.
	e := &lineError{line: 1, msg: strings.TrimPrefix(err.Error(), "yaml: ")}
	if match := unknownAnchor.FindStringSubmatch(e.msg); match != nil {
		before, _, _ := bytes.Cut(data, []byte("*"+match[1]))
		e.line += bytes.Count(before, []byte{'\n'})
		e.msg = "an alias has no anchor before it; quote a value that starts with *"
	}
	if n, _ := fmt.Sscanf(e.msg, "line %d:", &e.line); n == 1 {
		_, e.msg, _ = strings.Cut(e.msg, ": ")
	}
	if hint := PasteHint(data, e.line); hint != "" {
		e.msg += hint
	} else if strings.Contains(e.msg, "cannot start any token") || strings.Contains(e.msg, "tab character") {
		e.msg += "; indent with spaces, and quote a value that starts with a symbol"
	}
	e.msg = "bad YAML: " + e.msg
	return e
}

// plainTags leave a value's text as it is. Any other would be dropped unheeded.
var plainTags = []string{"!!str", "!!int", "!!float", "!!bool", "!!null", "!!timestamp", "!!map", "!!seq"}

func fromYAML(n *yaml.Node, depth int, budget *int) (v raw, err error) {
	switch *budget -= 1 + len(n.Value)/valueOctets; {
	case depth > maxDepth:
		return v, &lineError{n.Line, "it is nested too deeply, or an alias is inside its own anchor"}
	case *budget < 0:
		return v, &lineError{n.Line, "it has too many values, or its aliases expand too far"}
	}
	v.line = n.Line
	switch {
	case n.Style&yaml.TaggedStyle != 0 && !slices.Contains(plainTags, n.Tag):
		return v, &lineError{n.Line, "YAML tags are not supported; quote a value that starts with !"}
	case n.Kind == yaml.AliasNode:
		return fromYAML(n.Alias, depth+1, budget)
	case n.Kind == yaml.MappingNode:
		return fromMapping(n, depth+1, budget)
	case n.Kind == yaml.SequenceNode:
		v.kind, v.parts = rawArray, make([]raw, len(n.Content))
		for i := 0; i < len(v.parts) && err == nil; i++ {
			v.parts[i], err = fromYAML(n.Content[i], depth+1, budget)
		}
	case n.Tag != "!!null":
		v.kind, v.text = rawScalar, n.Value
	}
	return v, err
}

// fromMapping also carries out merge keys: what a mapping says itself wins over
// what it merges, and an earlier merge over a later one.
func fromMapping(n *yaml.Node, depth int, budget *int) (raw, error) {
	v := raw{kind: rawObject, line: n.Line}
	var merged []raw
	merges := false
	for i := 0; i < len(n.Content); i += 2 {
		key := n.Content[i]
		part, err := fromYAML(n.Content[i+1], depth, budget)
		switch {
		case err != nil:
			return v, err
		case key.Kind != yaml.ScalarNode:
			return v, &lineError{key.Line, "a name must be plain text"}
		case key.Tag != "!!merge":
			part.name, part.line = key.Value, key.Line
			v.parts = append(v.parts, part)
		case merges:
			return v, &lineError{key.Line, "<< is given twice; to merge several mappings, write <<: [*first, *second]"}
		case part.kind == rawArray:
			merges, merged = true, part.parts
		default:
			merges, merged = true, []raw{part}
		}
	}
	if merged == nil {
		return v, nil
	}
	have := make(map[string]bool)
	for _, part := range v.parts {
		have[part.name] = true
	}
	for _, source := range merged {
		if source.kind != rawObject {
			return v, &lineError{source.line, "only mappings can be merged with <<"}
		}
		given := make(map[string]bool)
		for _, part := range source.parts {
			if given[part.name] {
				return v, &lineError{part.line, "a field is given twice in a mapping that is merged with <<"}
			}
			if given[part.name] = true; !have[part.name] {
				have[part.name], v.parts = true, append(v.parts, part)
			}
		}
	}
	return v, nil
}
