package cli

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// record is a container or a list entry, with members named as in YANG.
type record map[string]any

func recordOf(n *yangtree.Node, always record) (record, error) {
	r := record{}
	maps.Copy(r, always)
	decoder := json.NewDecoder(bytes.NewReader(n.JSON(false)))
	decoder.UseNumber()
	return r, decoder.Decode(&r)
}

// leaf returns the value of the leaf that names lead to, or "" if it is absent.
func leaf(n *yangtree.Node, names ...string) string {
	for _, name := range names {
		n = n.Child(name)
	}
	return n.Value()
}

// timeOf returns a date-and-time leaf, or the zero time if it is absent.
func timeOf(n *yangtree.Node, name string) time.Time {
	t, _ := time.Parse(time.RFC3339, leaf(n, name))
	return t
}

// explained joins a word to the sentence that explains it. Either may be empty.
func explained(word, sentence string) string {
	if word == "" || sentence == "" {
		return word + sentence
	}
	return word + ": " + sentence
}

// joined joins those of the words that are not empty.
func joined(separator string, words ...string) string {
	return strings.Join(slices.DeleteFunc(words, func(word string) bool { return word == "" }), separator)
}
