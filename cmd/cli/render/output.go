package render

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"

	"go.yaml.in/yaml/v3"

	"github.com/pathpulse/pathpulse/internal/text/printable"
)

// Format is the value of --output.
type Format string

// The formats.
const (
	FormatTable Format = "table"
	FormatJSON  Format = "json"
	FormatYAML  Format = "yaml"
)

// String implements pflag.Value.
func (f Format) String() string { return string(f) }

// Type implements pflag.Value.
func (Format) Type() string { return "format" }

// Set implements pflag.Value.
func (f *Format) Set(name string) error {
	switch Format(name) {
	case FormatTable, FormatJSON, FormatYAML:
		*f = Format(name)
		return nil
	}
	return errors.New("use table, json or yaml")
}

// Encode writes v as indented JSON, or the same data as YAML.
func (f Format) Encode(w io.Writer, v any) error {
	data, err := marshalJSON(v, "  ")
	if err == nil && f == FormatYAML {
		data, err = jsonToYAML(data)
	}
	if err != nil {
		return err
	}
	_, err = w.Write(data)
	return err
}

// EncodeItem writes v as one item of a stream: a line of JSON, or a YAML
// document.
func (f Format) EncodeItem(w io.Writer, v any) error {
	if f == FormatYAML {
		if _, err := io.WriteString(w, "---\n"); err != nil {
			return err
		}
		return f.Encode(w, v)
	}
	data, err := marshalJSON(v, "")
	if err != nil {
		return err
	}
	_, err = w.Write(data)
	return err
}

func marshalJSON(v any, indent string) ([]byte, error) {
	var b bytes.Buffer
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(v); err != nil {
		return nil, err
	}
	return printable.JSON(b.Bytes()), nil
}

func jsonToYAML(data []byte) ([]byte, error) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	var v any
	if err := decoder.Decode(&v); err != nil {
		return nil, err
	}
	var b bytes.Buffer
	encoder := yaml.NewEncoder(&b)
	encoder.SetIndent(2)
	err := errors.Join(encoder.Encode(forYAML(v)), encoder.Close())
	return printable.YAML(b.Bytes()), err
}

// forYAML keeps the numbers of decoded JSON from turning into strings, and quotes the
// strings that need escapes.
func forYAML(v any) any {
	switch v := v.(type) {
	case map[string]any:
		for name, member := range v {
			v[name] = forYAML(member)
		}
	case []any:
		for i, item := range v {
			v[i] = forYAML(item)
		}
	case string:
		if !printable.Is(v) {
			return &yaml.Node{Kind: yaml.ScalarNode, Style: yaml.DoubleQuotedStyle, Value: v}
		}
	case json.Number:
		return &yaml.Node{Kind: yaml.ScalarNode, Value: v.String()}
	}
	return v
}
