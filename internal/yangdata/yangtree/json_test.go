package yangtree

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"testing"
	"unicode/utf8"
)

// plain gives a value the form that encoding/json does, with every scalar as text.
func (v raw) plain() any {
	switch v.kind {
	case rawScalar:
		return v.text
	case rawArray:
		items := []any{}
		for _, part := range v.parts {
			items = append(items, part.plain())
		}
		return items
	case rawObject:
		fields := map[string]any{}
		for _, part := range v.parts {
			fields[part.name] = part.plain()
		}
		return fields
	default:
		return nil
	}
}

func scalarsAsText(v any) any {
	switch v := v.(type) {
	case nil:
	case []any:
		for i := range v {
			v[i] = scalarsAsText(v[i])
		}
	case map[string]any:
		for name := range v {
			v[name] = scalarsAsText(v[name])
		}
	default:
		return fmt.Sprint(v)
	}
	return v
}

func FuzzJSONIsReadAsTheLibraryReadsIt(f *testing.F) {
	for _, seed := range []string{
		"", " ", "7", "-1.5e3 ", "null", `"`, `""`, `"a\\"`, `"\"\u00e9\ud83d\ude00\n"`, "[]", "{}", "[[],{}]", "[1,]", "[1 2]", "{} {}", "{}x", `{"a"}`,
		"\n{ \"a\\\"]\" :\t[true,null , \"}\"],\r\n\"\": {\"b\":1}}\n", `{"a":1`, "\"\xff\"", `["\ud800a"]`, `{1:2}`, `{"a":}`, `{{}:1}`, "]", "[}",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := readKeptJSON(data)
		if !json.Valid(data) && err == nil {
			t.Fatalf("%q is accepted", data)
		}
		var want any
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		switch excused := !json.Valid(data) || !utf8.Valid(data) || len(data) > 2*maxDepth; {
		case err != nil && !excused:
			t.Fatalf("%q is refused: %v", data, err)
		case err == nil && (decoder.Decode(&want) != nil || !reflect.DeepEqual(got.plain(), scalarsAsText(want))):
			t.Fatalf("%q is read as %#v, not %#v", data, got.plain(), want)
		}
	})
}
