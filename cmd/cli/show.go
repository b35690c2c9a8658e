package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func showCommand() *cobra.Command {
	f := new(clientFlags)
	cmd := group("show", "Show the state of a controller or an agent",
		showSessionsCommand(f), showSessionCommand(f), showIncidentsCommand(f), showIncidentCommand(f), showLSPsCommand(f),
		showTreesCommand(f), showTailsCommand(f), showPseudowiresCommand(f), showNodesCommand(f), showLinksCommand(f),
		showLoopsCommand(f), showLoopPlansCommand(f),
		showCoverageCommand(f), showControllersCommand(f), showWebhooksCommand(f), showAgentCommand(f))
	f.addTo(cmd)
	return cmd
}

const nothingMatches = "Nothing matches."

// listing says how to show the entries of one YANG list.
type listing struct {
	path yangtree.Path
	// controllerOnly, if set, is what to say when the server is an agent.
	controllerOnly string
	// none is what to say in place of an empty table.
	none string
	// key is the leaf that arguments are patterns for, if it is not "name".
	key string
	// argumentKind, if set, has an argument that names nothing told of, as a filter's value is.
	argumentKind *nameKind
	// filters become flags. So does notUp, if set: it returns an entry's state.
	filters []*filter
	notUp   func(*yangtree.Node) []string
	// filteredParts, if set, applies those to the parts of an entry, with passes, and not to the entry.
	filteredParts func(entry *yangtree.Node) []*yangtree.Node
	// prepare, if set, reads whatever else the entries are shown with.
	prepare func(context.Context, *server) error
	// keep, if set, picks the entries to show.
	keep func(*yangtree.Node) bool
	// compare, if set, orders them otherwise than by key.
	compare func(a, b *yangtree.Node) int
	// always holds the members that every item has in JSON and YAML, with the
	// values that they take when the leaf is absent.
	always record
	// expand, if set, turns an entry into several items for JSON and YAML.
	expand func(entry *yangtree.Node) ([]record, error)
	// draw, if set, prints the entries in place of a table.
	draw func(w io.Writer, entries []*yangtree.Node) error
	// parts, if set, returns further rows that go beneath an entry's.
	parts  func(entry *yangtree.Node, now time.Time) [][]string
	header []string
	row    func(entry *yangtree.Node, now time.Time) []string

	// What the command line asks for.
	patterns []string
	tests    []func(*yangtree.Node) bool
}

// command returns the subcommand of show that prints the listing.
func (l *listing) command(f *clientFlags, name, short string) *cobra.Command {
	l.key = cmp.Or(l.key, "name")
	cmd := &cobra.Command{
		Use:   fmt.Sprintf("%s [%s...]", name, strings.ToUpper(l.key)),
		Short: short,
		Long: short + `.

Arguments pick by ` + l.key + `, where * is any text and ? any character. A filter may be
repeated, to take any of its values.`,
		ValidArgsFunction: f.completeNames(l.path.Child(l.key).String()),
	}
	for _, filter := range l.filters {
		filter.addTo(cmd, f)
	}
	var notUp bool
	if l.notUp != nil {
		cmd.Flags().BoolVar(&notUp, "not-up", false, "show only those that are not up")
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := l.choose(args, notUp); err != nil {
			return err
		}
		return f.ask(cmd, func(ctx context.Context, s *server) error { return l.show(ctx, s, f.output) })
	}
	return cmd
}

func (l *listing) choose(patterns []string, notUp bool) error {
	l.patterns = patterns
	for _, filter := range l.filters {
		if len(filter.wanted) == 0 {
			continue
		}
		test, err := filter.test()
		if err != nil {
			return err
		}
		l.tests = append(l.tests, test)
	}
	if notUp {
		l.tests = append(l.tests, func(entry *yangtree.Node) bool {
			return leaf(entry, "monitored") != "false" && !slices.Contains(l.notUp(entry), "up")
		})
	}
	return nil
}

// passes reports whether all the filters take an entry.
func (l *listing) passes(entry *yangtree.Node) bool {
	return !slices.ContainsFunc(l.tests, func(test func(*yangtree.Node) bool) bool { return !test(entry) })
}

func (l *listing) show(ctx context.Context, s *server, output render.Format) error {
	if l.controllerOnly != "" && !s.isController() {
		fmt.Fprintf(s.notes, "%s is an agent: %s.\n", render.Printable(s.addr), l.controllerOnly)
		if output == render.FormatTable {
			return nil
		}
		return output.Encode(s.out, []record{})
	}
	root, err := s.read(ctx, l.path, yangtree.All)
	if err == nil && l.prepare != nil {
		err = l.prepare(ctx, s)
	}
	if err != nil {
		return err
	}
	all := slices.Collect(root.At(l.path).Entries())
	entries := l.pick(all)
	unknown := l.unknownNames(ctx, s, all)
	// Scripts are promised an array, so only a table gives way to the error.
	if len(unknown) > 0 && output == render.FormatTable && !l.showsAny(entries) {
		return errors.Join(unknown...)
	}
	for _, err := range unknown {
		warn(s.notes, err.Error())
	}
	if output == render.FormatTable {
		return l.writeTable(s.out, entries)
	}
	records := []record{}
	for _, entry := range entries {
		items, err := l.records(entry)
		if err != nil {
			return err
		}
		records = append(records, items...)
	}
	return output.Encode(s.out, records)
}

func (l *listing) records(entry *yangtree.Node) ([]record, error) {
	if l.expand != nil {
		return l.expand(entry)
	}
	r, err := recordOf(entry, l.always)
	return []record{r}, err
}

// pick returns the entries that the command line asks for, in order.
func (l *listing) pick(all []*yangtree.Node) []*yangtree.Node {
	named := matcher(l.patterns)
	entries := slices.DeleteFunc(slices.Clone(all), func(entry *yangtree.Node) bool {
		return len(l.patterns) > 0 && !named(leaf(entry, l.key)) || l.keep != nil && !l.keep(entry) || l.filteredParts == nil && !l.passes(entry)
	})
	if l.compare != nil {
		slices.SortStableFunc(entries, l.compare)
	}
	return entries
}

// showsAny reports whether the filters leave anything of the entries that were picked.
func (l *listing) showsAny(entries []*yangtree.Node) bool {
	if l.filteredParts == nil {
		return len(entries) > 0
	}
	return slices.ContainsFunc(entries, func(entry *yangtree.Node) bool { return len(l.filteredParts(entry)) > 0 })
}

func (l *listing) writeTable(w io.Writer, entries []*yangtree.Node) error {
	switch {
	case len(entries) == 0 && len(l.patterns)+len(l.tests) > 0:
		return render.Lines(w, nothingMatches)
	case len(entries) == 0:
		return render.Lines(w, l.none)
	case l.draw != nil:
		return l.draw(w, entries)
	}
	rows, now := [][]string{l.header}, time.Now()
	for _, entry := range entries {
		if rows = append(rows, l.row(entry, now)); l.parts != nil {
			rows = append(rows, l.parts(entry, now)...)
		}
	}
	return render.Table(w, withoutEmptyFigures(rows))
}
