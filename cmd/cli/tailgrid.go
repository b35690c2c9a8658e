package cli

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
)

// The bounds that keep the grid of sites by channels, and the notes beneath it, on a screen or two.
const (
	mostColumns = 6
	mostRows    = 40
	mostNotes   = 20
)

// worstFirst orders the words of the grid's cells. One that is not here comes before them all.
var worstFirst = []string{"down", "misforwarding", "never-joined", "lossy", "mtu", "one-way", "stale", "unknown", "starting", "unreported", "admin-down", "up"}

func compareWords(a, b string) int {
	return cmp.Compare(slices.Index(worstFirst, a), slices.Index(worstFirst, b))
}

func (t treeTail) word() string {
	switch {
	case t.status() != "up":
		return t.status()
	case t.losesPackets():
		return "lossy"
	case t.hasHole():
		return "mtu"
	case leaf(t.state(), "way-back") == "broken":
		return "one-way"
	}
	return "up"
}

// wordCount counts tails by their words.
type wordCount map[string]int

func (t wordCount) total() (n int) {
	for _, count := range t {
		n += count
	}
	return n
}

func (t wordCount) up() int { return t["up"] + t["lossy"] + t["mtu"] + t["one-way"] }

// unknown counts those of which nothing shows whether they receive.
func (t wordCount) unknown() int { return t["stale"] + t["unknown"] + t["starting"] + t["unreported"] }

// share gives those that are up out of those that are known, and marks the others with a question mark.
func (t wordCount) share() string {
	known := t.total() - t.unknown()
	switch {
	case known == 0:
		return "?"
	case t.unknown() > 0:
		return fmt.Sprintf("%d/%d, %d ?", t.up(), known, t.unknown())
	}
	return fmt.Sprintf("%d/%d", t.up(), known)
}

// String gives the worst word, with its share unless all have it.
func (t wordCount) String() string {
	if len(t) == 0 {
		return "-"
	}
	worst := slices.MinFunc(slices.Sorted(maps.Keys(t)), compareWords)
	if len(t) == 1 {
		return worst
	}
	return fmt.Sprintf("%s %d/%d", worst, t[worst], t.total())
}

// band is a row or a column of the grid: one site or channel, or several that are folded into one.
type band struct {
	names []string
	words wordCount
}

func (b *band) take(other *band) {
	b.names = append(b.names, other.names...)
	for word, n := range other.words {
		b.words[word] += n
	}
}

func (b *band) label() string {
	if len(b.names) == 1 {
		return b.names[0]
	}
	return fmt.Sprintf("%s +%d", b.names[0], len(b.names)-1)
}

// compareBands puts first the one whose members each have the most of the worst.
func compareBands(a, b *band) int {
	for _, word := range worstFirst[:len(worstFirst)-1] {
		if order := cmp.Compare(b.words[word]*len(a.names), a.words[word]*len(b.names)); order != 0 {
			return order
		}
	}
	return 0
}

// axis is the rows or the columns.
type axis struct {
	bands []*band
	// place has the index of each name's band.
	place map[string]int
}

// newAxis gives each name a band, the worst first. If that makes too many, the names that fare alike
// all the way across share one. If there are still too many, the last has all the rest.
func newAxis(tails []treeTail, along, across func(treeTail) string, most int) axis {
	byName, patterns := map[string]*band{}, map[string][]string{}
	for _, tail := range tails {
		name := along(tail)
		if byName[name] == nil {
			byName[name] = &band{[]string{name}, wordCount{}}
		}
		byName[name].words[tail.word()]++
		patterns[name] = append(patterns[name], across(tail), tail.word())
	}

	a, alike := axis{place: map[string]int{}}, map[string]*band{}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		pattern := strings.Join(patterns[name], "\x00")
		if first := alike[pattern]; first != nil && len(byName) > most {
			first.take(byName[name])
			continue
		}
		alike[pattern] = byName[name]
		a.bands = append(a.bands, byName[name])
	}
	slices.SortStableFunc(a.bands, compareBands)
	if len(a.bands) > most {
		for _, b := range a.bands[most:] {
			a.bands[most-1].take(b)
		}
		a.bands = a.bands[:most]
	}
	for i, b := range a.bands {
		for _, name := range b.names {
			a.place[name] = i
		}
	}
	return a
}

func writeTailGrid(w io.Writer, tails []treeTail) error {
	sites := newAxis(tails, treeTail.site, treeTail.channel, mostRows)
	channels := newAxis(tails, treeTail.channel, treeTail.site, mostColumns)
	all, cells := wordCount{}, map[[2]int]wordCount{}
	for _, tail := range tails {
		at := [2]int{sites.place[tail.site()], channels.place[tail.channel()]}
		if cells[at] == nil {
			cells[at] = wordCount{}
		}
		cells[at][tail.word()]++
		all[tail.word()]++
	}

	rows := [][]string{{"SITE", "UP"}}
	for _, b := range channels.bands {
		rows[0] = append(rows[0], b.label())
	}
	for i, b := range sites.bands {
		row := []string{b.label(), b.words.share()}
		for j := range channels.bands {
			row = append(row, cells[[2]int{i, j}].String())
		}
		rows = append(rows, row)
	}

	unknown := ""
	if all.unknown() > 0 {
		unknown = fmt.Sprintf(", %d not known", all.unknown())
	}
	heading := []string{fmt.Sprintf("%d of %s up%s: %s, %s.", all.up(), render.Counted(all.total(), "tail"), unknown,
		render.Counted(len(sites.place), "site"), render.Counted(len(channels.place), "channel"))}
	if len(sites.bands) < len(sites.place) || len(channels.bands) < len(channels.place) {
		heading = append(heading, "NAME +N stands for N more as well. Give channels' names, --node or --list to see each.")
	}
	if err := render.Lines(w, append(heading, "")...); err != nil {
		return err
	}
	if err := render.Grid(w, rows); err != nil {
		return err
	}
	return writeTailNotes(w, tails)
}

// tailNote is what is amiss with a tail.
type tailNote struct{ word, size, witness, detail string }

// lossRange gives the least and the most that the tails of some sites lose.
func lossRange(sites []string, bySite map[string][]treeTail) string {
	var tails []treeTail
	for _, site := range sites {
		tails = append(tails, bySite[site]...)
	}
	byLoss := func(a, b treeTail) int {
		return cmp.Compare(number(a.state(), "loss", "forward", "recent"), number(b.state(), "loss", "forward", "recent"))
	}
	return strings.Join(slices.Compact([]string{lossCell(slices.MinFunc(tails, byLoss).state()), lossCell(slices.MaxFunc(tails, byLoss).state())}), " to ")
}

// writeTailNotes says each thing once, for all the sites and channels that it is true of.
func writeTailNotes(w io.Writer, tails []treeTail) error {
	amiss := map[tailNote][]treeTail{}
	for _, tail := range tails {
		note := tailNote{word: tail.word(), witness: leaf(tail.state(), "reported-by"), detail: leaf(tail.state(), "detail")}
		if tail.hasHole() {
			note.size = sizeCell(tail.state())
		}
		if note.word != "up" || note.detail != "" {
			amiss[note] = append(amiss[note], tail)
		}
	}
	if len(amiss) == 0 {
		return nil
	}
	var rows [][]string
	for note, some := range amiss {
		channels, bySite := map[string][]string{}, map[string][]treeTail{}
		for _, tail := range some {
			bySite[tail.site()] = append(bySite[tail.site()], tail)
			channels[tail.site()] = append(channels[tail.site()], tail.channel())
		}
		for _, g := range groupByChannels(channels) {
			loss := ""
			if note.word == "lossy" {
				loss = lossRange(g.sites, bySite)
			}
			rows = append(rows, []string{note.word, render.FirstFew(g.sites), render.FirstFew(g.channels), loss, note.size, note.witness, note.detail})
		}
	}
	slices.SortFunc(rows, func(a, b []string) int { return cmp.Or(compareWords(a[0], b[0]), slices.Compare(a, b)) })

	header := []string{"STATUS", "SITES", "CHANNELS", "LOSS", "SIZE", "REPORTED-BY", "DETAIL"}
	if err := render.Lines(w, ""); err != nil {
		return err
	}
	err := render.Table(w, withoutEmptyFigures(append([][]string{header}, rows[:min(len(rows), mostNotes)]...)))
	if err != nil || len(rows) <= mostNotes {
		return err
	}
	return render.Lines(w, fmt.Sprintf("And %d more; --list shows every tail.", len(rows)-mostNotes))
}
