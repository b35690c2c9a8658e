package cli

import (
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// filter is a flag that picks the entries which have any of its values.
type filter struct {
	flag, usage string
	// of returns an entry's values.
	of func(entry *yangtree.Node) []string
	// Either the values are those of the enumeration at a path, or they are
	// patterns for the names at some paths.
	enumeration string
	names       []string
	// kind says what those names are, so that one which is mistyped can be told of.
	kind *nameKind

	wanted []string
}

// byChoice filters the entries of a list by an enumeration within them.
func byChoice(flag, list, within string) *filter {
	return &filter{flag: flag, usage: "show only those with this `" + strings.ToUpper(flag) + "`", of: yangtree.ValuesAt(within), enumeration: list + "/" + within}
}

func byNode(usage string, within ...string) *filter {
	return &filter{flag: "node", usage: "show only those " + usage + " this `NODE`", of: yangtree.ValuesAt(within...), names: []string{nodeNames}, kind: nodeKind}
}

func byLink(within ...string) *filter {
	return &filter{flag: "link", usage: "show only those that cross this `LINK`", of: yangtree.ValuesAt(within...), names: []string{linkNames}, kind: linkKind}
}

func (f *filter) choices() []string {
	return schema.Network().Choices(strings.Split(f.enumeration[1:], "/")...)
}

func (f *filter) addTo(cmd *cobra.Command, client *clientFlags) {
	if f.enumeration == "" {
		cmd.Flags().StringArrayVar(&f.wanted, f.flag, nil, f.usage)
		completeFlag(cmd, f.flag, client.completeNames(f.names...))
		return
	}
	cmd.Flags().StringSliceVar(&f.wanted, f.flag, nil, f.usage)
	completeFlag(cmd, f.flag, func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		return oneOf(f.choices()...)(cmd, args, typed)
	})
}

// test returns what the flag asks of an entry. A value that no entry could have is
// a mistake, which an empty answer would hide.
func (f *filter) test() (func(*yangtree.Node) bool, error) {
	for i := 0; i < len(f.wanted) && f.enumeration != ""; i++ {
		if f.wanted[i] = strings.ToLower(f.wanted[i]); !slices.Contains(f.choices(), f.wanted[i]) {
			return nil, misusef("--%s %q is not one of %s", f.flag, f.wanted[i], strings.Join(f.choices(), ", "))
		}
	}
	matches := matcher(f.wanted)
	return func(entry *yangtree.Node) bool { return slices.ContainsFunc(f.of(entry), matches) }, nil
}

// matcher tests names against patterns, in which * is any text and ? any character.
func matcher(patterns []string) func(string) bool {
	alternatives := make([]string, len(patterns))
	for i, pattern := range patterns {
		alternatives[i] = strings.NewReplacer(`\*`, ".*", `\?`, ".").Replace(regexp.QuoteMeta(strings.ToValidUTF8(pattern, "?")))
	}
	return regexp.MustCompile("(?s)^(?:" + strings.Join(alternatives, "|") + ")$").MatchString
}
