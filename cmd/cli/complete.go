package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// completionTimeout is as long as a shell may hang on a server that is away.
var completionTimeout = 3 * time.Second

// The leaves that hold names.
const (
	sessionNames  = "/sessions/session/name"
	nodeNames     = "/network/nodes/name"
	linkNames     = "/network/links/name"
	riskNames     = "/network/risk-groups/name"
	lspNames      = "/network/lsps/name"
	treeNames     = "/network/trees/name"
	incidentNames = "/network/incidents/id"
)

// complete offers what a server answers, and nothing if it does not.
func (f *clientFlags) complete(cmd *cobra.Command, typed string, ask func(context.Context, *server) []string) []string {
	ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
	defer cancel()
	s, err := f.connect(ctx)
	if err != nil {
		return nil
	}
	defer s.Close()
	return slices.DeleteFunc(ask(ctx, s), func(word string) bool {
		return !strings.HasPrefix(word, typed) || render.Printable(word) != word
	})
}

// completeNames offers the values of leaves on the server.
func (f *clientFlags) completeNames(leaves ...string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		return f.complete(cmd, typed, func(ctx context.Context, s *server) []string { return s.names(ctx, leaves...) }),
			cobra.ShellCompDirectiveNoFileComp
	}
}

// names returns the values of leaves, for a suggestion. What cannot be read has none.
func (s *server) names(ctx context.Context, leaves ...string) (names []string) {
	for _, text := range leaves {
		path := yangtree.MustPath(text)
		root, _ := s.Get(ctx, path, yangtree.All)
		for _, name := range root.Select(path) {
			names = append(names, name.Value())
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (f *clientFlags) completeRevisions(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return f.complete(cmd, typed, func(ctx context.Context, s *server) (revisions []string) {
		history, _ := s.History(ctx, commits.HistoryRequest{Limit: 20})
		for _, c := range history {
			revisions = append(revisions, fmt.Sprint(c.Revision))
		}
		return revisions
	}), cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
}

// firstOnly is for a command that takes one argument.
func firstOnly(complete cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return complete(cmd, args, typed)
	}
}

func oneOf(words ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
}

func completeFlag(cmd *cobra.Command, flag string, complete cobra.CompletionFunc) {
	if err := cmd.RegisterFlagCompletionFunc(flag, complete); err != nil {
		panic(err) // The flag is misspelt in the source.
	}
}
