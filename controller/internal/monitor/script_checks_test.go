package monitor_test

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var checkVerbs = map[string]verb{"expect": (*player).expectThat, "show": (*player).show}

func (p *player) read(at yangtree.Path) *yangtree.Node { return p.monitor.MeasuredState(at).At(at) }

func (p *player) expectThat(a *arguments) {
	switch what := a.word("what to expect"); what {
	case "open":
		if a.has("none") {
			p.expectOpen(nil)
		} else {
			p.expectOpen(a.words("ids"))
		}
	case "closed":
		p.expectClosed(a.words("ids"))
	case "no-incident":
		p.expectClosed(nil)
	case "count":
		p.expectCount(a.word("what to count"), a.number())
	case "traced":
		if name := a.word("an LSP"); !slices.Contains(p.traces, name) {
			failf("only %v were traced", p.traces)
		}
	case "broken-branches", "suspect-branches":
		p.expectBranches(a.tree().Name, strings.TrimSuffix(what, "-branches"), a.words("links, or none"))
	default:
		p.expectFields(a.object(what), a.text("fields"))
	}
}

// expectOpen also holds the state to what was published.
func (p *player) expectOpen(want []string) {
	var open []string
	for _, id := range slices.Sorted(maps.Keys(p.incidents)) {
		in := p.incidents[id]
		if in.Closed.IsZero() {
			open = append(open, id)
		}
		shown := p.read(yangtree.MustPath("/network").Child("incidents", "id", id))
		if shown.Child("status").Value() != in.Status() || shown.Child("summary").Value() != in.Summary {
			failf("the state shows %s otherwise than it was published", id)
		}
	}
	if !slices.Equal(open, want) {
		failf("the open incidents are %v", open)
	}
}

func (p *player) expectClosed(want []string) {
	p.expectOpen(nil)
	if all := slices.Sorted(maps.Keys(p.incidents)); !slices.Equal(all, want) {
		failf("the incidents so far are %v", all)
	}
}

func (p *player) expectCount(what string, want int) {
	var got int
	switch what {
	case "traces":
		got = len(p.traces)
	case "sessions":
		got = p.monitor.State(nil).Child("sessions").Child("session").Len()
	case "lsps":
		lsps := p.monitor.State(nil).Child("network").Child("lsps")
		if !yangtree.Equal(lsps, p.mirror.Child("network").Child("lsps")) {
			failf("subscribers have other LSPs than the state has")
		}
		got = lsps.Len()
	default:
		failf("%q cannot be counted", what)
	}
	if got != want {
		failf("there are %d %s", got, what)
	}
}

func (p *player) expectBranches(tree, status string, want []string) {
	var marked []string
	for branch := range p.monitor.State(nil).Child("network").Child("trees").Entry(tree).Child("state").Child("branches").Entries() {
		if branch.Child("status").Value() == status {
			marked = append(marked, branch.Child("link").Value())
		}
	}
	if marked == nil {
		marked = []string{"none"}
	}
	if !slices.Equal(marked, want) {
		failf("the %s branches are %v", status, marked)
	}
}

// expectFields checks leaves of an object's state, which are given in YAML's flow style.
func (p *player) expectFields(object yangtree.Path, fields string) {
	var document yaml.Node
	failOn(yaml.Unmarshal([]byte("{"+fields+"}"), &document))
	for pair := range slices.Chunk(document.Content[0].Content, 2) {
		name, partly := strings.CutSuffix(pair[0].Value, " contains")
		got, want := p.read(leafOf(object, name)), pair[1]
		switch {
		case want.Kind == yaml.SequenceNode && !partly:
			var values []string
			failOn(want.Decode(&values))
			if !slices.Equal(got.Values(), values) {
				failf("%s is %q", name, got.Values())
			}
		case want.Kind != yaml.ScalarNode || got != nil && !got.IsLeaf() || partly && want.Value == "":
			failf("%s cannot be compared with that", name)
		case partly && !strings.Contains(got.Value(), want.Value), !partly && got.Value() != want.Value:
			failf("%s is %q", name, got.Value())
		}
	}
}

// leafOf finds a leaf in an object's state container, or else in the object itself. A name
// that the model lacks must fail, or it would pass for a leaf that is not set.
func leafOf(object yangtree.Path, name string) yangtree.Path {
	for _, relative := range []string{"state/" + name, name} {
		if at, err := schema.Network().Resolve(below(object, relative)); err == nil {
			return at
		}
	}
	failf("the model has no leaf %s in %v", name, object)
	return nil
}

func (p *player) show(a *arguments) {
	evidence := a.choose("evidence", "timeline")
	incident := p.read(a.object("incident"))
	if incident == nil {
		failf("there is no such incident")
	}
	if evidence {
		for _, fact := range incident.Child("evidence").Values() {
			p.narrator.say("", "%s", fact)
		}
		return
	}
	for _, entry := range stepsOf(incident.Child("timeline")) {
		p.narrator.say("", "%s. At %s: %s", entry.Child("step").Value(), leafTime(entry.Child("time")), entry.Child("event").Value())
	}
}

// stepsOf returns the entries of a timeline in the order of their numbers.
func stepsOf(timeline *yangtree.Node) []*yangtree.Node {
	return slices.SortedFunc(timeline.Entries(), func(a, b *yangtree.Node) int {
		return must(strconv.Atoi(a.Child("step").Value())) - must(strconv.Atoi(b.Child("step").Value()))
	})
}

func leafTime(leaf *yangtree.Node) string {
	return clockTime(must(time.Parse(time.RFC3339Nano, leaf.Value())))
}
