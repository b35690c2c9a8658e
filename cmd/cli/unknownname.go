package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// nameKind is what a filter or an argument names, and where a server has such names.
type nameKind struct {
	noun string
	// lists are those of a controller whose entries have the names.
	lists []yangtree.Path
	// inIncident returns those that an incident has. It keeps them after they are removed.
	inIncident func(incident *yangtree.Node) []string
	// hasPaths says that a name may also be that of a further path of an entry.
	hasPaths bool
}

var (
	nodeKind = &nameKind{
		noun:       "node",
		lists:      []yangtree.Path{nodesPath},
		inIncident: yangtree.ValuesAt("suspects", "unprotected", "trees/tails"),
	}
	linkKind = &nameKind{
		noun:       "link",
		lists:      []yangtree.Path{linksPath},
		inIncident: yangtree.ValuesAt("suspects"),
	}
	suspectKind = &nameKind{
		noun:       "link, node or risk group",
		lists:      []yangtree.Path{linksPath, nodesPath, riskGroupsPath},
		inIncident: yangtree.ValuesAt("suspects", "unprotected", "trees/tails"),
	}
	lspKind = &nameKind{
		noun:       "LSP",
		lists:      []yangtree.Path{lspsPath},
		inIncident: hitLSPs,
		hasPaths:   true,
	}
)

// unknownNames returns an error for each name on the command line that the server has never heard
// of. entries are all those of the listing, before any filter.
func (l *listing) unknownNames(ctx context.Context, s *server, entries []*yangtree.Node) (errs []error) {
	if l.argumentKind != nil {
		errs = l.argumentKind.unknown(ctx, s, l.patterns, valuesOf(entries, yangtree.ValuesAt(l.key)))
	}
	for _, f := range l.filters {
		if f.kind == nil || len(f.wanted) == 0 {
			continue
		}
		for _, err := range f.kind.unknown(ctx, s, f.wanted, valuesOf(entries, f.of)) {
			errs = append(errs, fmt.Errorf("--%s: %w", f.flag, err))
		}
	}
	return errs
}

// valuesOf returns the values that some entries have, each once.
func valuesOf(entries []*yangtree.Node, of func(*yangtree.Node) []string) map[string]bool {
	values := map[string]bool{}
	for _, entry := range entries {
		for _, value := range of(entry) {
			values[value] = true
		}
	}
	return values
}

// unknown returns an error for each name that is neither among those listed nor on the server.
// A pattern may match nothing.
func (k *nameKind) unknown(ctx context.Context, s *server, wanted []string, listed map[string]bool) (errs []error) {
	var doubtful []string
	for _, name := range wanted {
		if !strings.ContainsAny(name, "*?") && !listed[name] && !k.exists(ctx, s, name) {
			doubtful = append(doubtful, name)
		}
	}
	if len(doubtful) == 0 {
		return nil
	}
	known, err := k.readAll(ctx, s)
	if err != nil {
		return nil // There is no telling, and the listing itself has been read.
	}
	for _, name := range doubtful {
		if !slices.Contains(known.current, name) && !slices.Contains(known.inIncidents, name) {
			errs = append(errs, fmt.Errorf("there is no %s named %q%s", k.noun, name, known.hint(name)))
		}
	}
	return errs
}

// exists asks a controller for one name, which costs far less than a whole list.
func (k *nameKind) exists(ctx context.Context, s *server, name string) bool {
	if !s.isController() {
		return false
	}
	candidates := []string{name}
	if k.hasPaths {
		for entry := range network.MemberOf(name) {
			candidates = append(candidates, entry)
		}
	}
	for _, list := range k.lists {
		for _, candidate := range candidates {
			path := list[:1].Child(list[1].Name, "name", candidate).Child("name")
			if root, err := s.Get(ctx, path, yangtree.All); err == nil && root.At(path) != nil {
				return true
			}
		}
	}
	return false
}

// knownNames are all that a server has of one kind.
type knownNames struct {
	current []string
	// links are those of the current names that are links in force.
	links []network.Link
	// inIncidents may be of other kinds too, since a suspect does not say what it is.
	inIncidents []string
}

func (k *nameKind) readAll(ctx context.Context, s *server) (known knownNames, err error) {
	if !s.isController() { // All that an agent lists is on its own node.
		path := agentPath.Child("name")
		root, err := s.read(ctx, path, yangtree.All)
		return knownNames{current: []string{root.At(path).Value()}}, err
	}
	for _, list := range k.lists {
		isLinks := list.String() == linksPath.String()
		path := list.Child("name")
		if isLinks {
			path = list // A link is also known by its ends.
		}
		root, err := s.read(ctx, path, yangtree.All)
		if err != nil {
			return known, err
		}
		for entry := range root.At(list).Entries() {
			known.current = append(known.current, leaf(entry, "name"))
			if isLinks && network.InForce(entry) {
				known.links = append(known.links, network.ReadLink(entry))
			}
		}
	}
	root, err := s.read(ctx, incidentsPath, yangtree.All)
	for incident := range root.At(incidentsPath).Entries() {
		known.inIncidents = append(known.inIncidents, k.inIncident(incident)...)
	}
	return known, err
}

// hint prefers a name that is in use to one that only incidents have.
func (known knownNames) hint(typed string) string {
	if hint := network.LinkHint(typed, known.links, known.current...); hint != "" {
		return hint
	}
	return yangtree.Hint(typed, known.inIncidents)
}
