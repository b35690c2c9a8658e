package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/internal/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

func showCommand() *cobra.Command {
	f := new(clientFlags)
	cmd := group("show", "Show the state of a controller or an agent",
		showSessionsCommand(f), showIncidentsCommand(f), showLSPsCommand(f), showTreesCommand(f), showTailsCommand(f),
		showPseudowiresCommand(f), showNodesCommand(f), showAgentCommand(f))
	f.addTo(cmd)
	return cmd
}

// listing says how to show the entries of one YANG list.
type listing struct {
	path yangtree.Path
	// controllerOnly, if set, is what to say when the server is an agent.
	controllerOnly string
	// none is what to say in place of an empty table.
	none string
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
}

// command returns the subcommand of show that prints the listing.
func (l *listing) command(f *clientFlags, name, short string) *cobra.Command {
	return &cobra.Command{
		Use:   name,
		Short: short,
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.ask(cmd, func(ctx context.Context, s *server) error { return l.show(ctx, cmd, s, f.output) })
		},
	}
}

func (l *listing) show(ctx context.Context, cmd *cobra.Command, s *server, output render.Format) error {
	if l.controllerOnly != "" && !s.isController() {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s is an agent: %s.\n", render.Printable(s.addr), l.controllerOnly)
		if output == render.FormatTable {
			return nil
		}
		return output.Encode(cmd.OutOrStdout(), []record{})
	}
	entries, err := l.fetch(ctx, s)
	if err != nil {
		return err
	}
	if output == render.FormatTable {
		return l.writeTable(cmd, entries)
	}
	records := []record{}
	for _, entry := range entries {
		items, err := l.records(entry)
		if err != nil {
			return err
		}
		records = append(records, items...)
	}
	return output.Encode(cmd.OutOrStdout(), records)
}

func (l *listing) records(entry *yangtree.Node) ([]record, error) {
	if l.expand != nil {
		return l.expand(entry)
	}
	r, err := recordOf(entry, l.always)
	return []record{r}, err
}

func (l *listing) fetch(ctx context.Context, s *server) ([]*yangtree.Node, error) {
	root, err := s.Get(ctx, l.path, yangtree.All)
	if err != nil {
		return nil, err
	}
	entries := slices.Collect(root.At(l.path).Entries())
	if l.keep != nil {
		entries = slices.DeleteFunc(entries, func(entry *yangtree.Node) bool { return !l.keep(entry) })
	}
	if l.compare != nil {
		slices.SortStableFunc(entries, l.compare)
	}
	return entries, nil
}

func (l *listing) writeTable(cmd *cobra.Command, entries []*yangtree.Node) error {
	if len(entries) == 0 {
		_, err := fmt.Fprintln(cmd.OutOrStdout(), l.none)
		return err
	}
	if l.draw != nil {
		return l.draw(cmd.OutOrStdout(), entries)
	}
	rows, now := [][]string{l.header}, time.Now()
	for _, entry := range entries {
		if rows = append(rows, l.row(entry, now)); l.parts != nil {
			rows = append(rows, l.parts(entry, now)...)
		}
	}
	return render.Table(cmd.OutOrStdout(), rows)
}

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

// explained joins a word to the sentence that explains it. Either may be empty.
func explained(word, sentence string) string {
	if word == "" || sentence == "" {
		return word + sentence
	}
	return word + ": " + sentence
}
