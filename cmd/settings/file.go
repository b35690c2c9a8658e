package settings

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/pathpulse/pathpulse/internal/text/textfile"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const maxSize = 1 << 20

// loadFile reports every fault of the file, each with its line.
func loadFile(file string, flags *pflag.FlagSet) error {
	text, err := textfile.Read(file, maxSize)
	if err != nil {
		return fmt.Errorf("settings: %w", err)
	}
	entries, err := parse(text)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	var names []string
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Name != FileFlag {
			names = append(names, flag.Name)
		}
	})

	var faults []error
	lines := map[string]int{}
	for entry := range slices.Chunk(entries, 2) {
		key, value := entry[0], entry[1]
		var err error
		switch first, seen := lines[key.Value]; {
		case !slices.Contains(names, key.Value):
			err = errors.New("there is no such setting" + yangtree.Hint(key.Value, names))
		case seen:
			err = fmt.Errorf("it is already set on line %d", first)
		default:
			lines[key.Value] = key.Line
			err = setFromNode(flags.Lookup(key.Value), value, filepath.Dir(file))
		}
		if err != nil {
			faults = append(faults, fmt.Errorf("%q: %w (%s:%d)", key.Value, err, file, key.Line))
		}
	}
	return errors.Join(faults...)
}

// parse returns keys and values in turn.
func parse(text []byte) ([]*yaml.Node, error) {
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, nil
		case errors.Is(err, io.EOF):
			return root.Content, nil
		case err != nil:
			remedy := cmp.Or(yangtree.PasteHint(text, math.MaxInt), `; write each setting as NAME: VALUE, and quote a value such as "[::1]:9339"`)
			return nil, errors.New(strings.TrimPrefix(err.Error(), "yaml: ") + remedy)
		}
		switch content := document.Content[0]; {
		case isNull(content):
		case root != nil:
			return nil, fmt.Errorf("line %d: a second document starts here; keep all settings in one", document.Line)
		case content.Kind != yaml.MappingNode:
			return nil, fmt.Errorf("line %d: write each setting as NAME: VALUE", content.Line)
		default:
			root = content
		}
	}
}

func isNull(n *yaml.Node) bool { return n.ShortTag() == "!!null" }

// setFromNode takes a value as it is written, so that a router may be named 007
// or "no". A relative path starts at dir.
func setFromNode(flag *pflag.Flag, n *yaml.Node, dir string) error {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	value, on := n.Value, false
	switch placeholder, _ := pflag.UnquoteUsage(flag); {
	case n.Kind != yaml.ScalarNode:
		return errors.New("it takes one value, not a list or a map")
	case isNull(n):
		return nil
	case flag.Value.Type() == "bool" && n.Decode(&on) == nil:
		value = strconv.FormatBool(on)
	case (placeholder == "FILE" || placeholder == "DIR") && value != "" && !filepath.IsAbs(value):
		value = filepath.Join(dir, value)
	}
	return set(flag, value)
}
