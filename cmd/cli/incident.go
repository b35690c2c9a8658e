package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func showIncidentCommand(f *clientFlags) *cobra.Command {
	return &cobra.Command{
		Use:               "incident ID",
		Short:             "Show one incident: its cause, evidence, impact and timeline",
		Args:              exactlyOne("an id; `pathpulse show incidents --all` lists them"),
		ValidArgsFunction: firstOnly(f.completeNames(incidentNames)),
		RunE: func(cmd *cobra.Command, args []string) error {
			return f.ask(cmd, func(ctx context.Context, s *server) error { return showIncident(ctx, s, args[0], f.output) })
		},
	}
}

func showIncident(ctx context.Context, s *server, id string, output render.Format) error {
	if err := s.needController("has incidents"); err != nil {
		return err
	}
	var incident *yangtree.Node
	for _, spelling := range slices.Compact([]string{id, strings.ToUpper(id)}) {
		path := incidentsPath[:1].Child("incidents", "id", spelling)
		root, err := s.read(ctx, path, yangtree.All)
		if err != nil {
			return err
		}
		incident = cmp.Or(incident, root.At(path))
	}
	if incident == nil {
		return fmt.Errorf("there is no incident %q; `pathpulse show incidents --all` lists those that are kept", id)
	}
	if output == render.FormatTable {
		return incidentPage(incident, time.Now()).Write(s.out)
	}
	r, err := incidentRecord(incident, record{"flaps": 0, "evidence": []string{}, "traces": []record{}, "timeline": []record{}})
	if err != nil {
		return err
	}
	return output.Encode(s.out, r)
}

// incidentRecord has the timeline in order, and the members of always as well as
// those of every incident.
func incidentRecord(incident *yangtree.Node, always record) (record, error) {
	r, err := recordOf(incident, incidentAlways)
	for name, value := range always {
		if r[name] == nil {
			r[name] = value
		}
	}
	if steps, ok := r["timeline"].([]any); ok {
		for i, step := range timeline(incident) {
			steps[i] = json.RawMessage(step.JSON(false))
		}
	}
	return r, err
}

func stepOf(event *yangtree.Node) int {
	step, _ := strconv.Atoi(leaf(event, "step"))
	return step
}

// timeline orders the steps as numbers. Keys are ordered as text.
func timeline(incident *yangtree.Node) []*yangtree.Node {
	return slices.SortedFunc(incident.Child("timeline").Entries(), func(a, b *yangtree.Node) int { return stepOf(a) - stepOf(b) })
}

func incidentPage(incident *yangtree.Node, now time.Time) *render.Page {
	list := func(n *yangtree.Node, name string) string { return strings.Join(n.Child(name).Values(), ", ") }
	p := new(render.Page)
	p.Section("Incident "+leaf(incident, "id")+": "+cmp.Or(leaf(incident, "cause"), leaf(incident, "summary")), render.Fields(
		"Status", incidentStatus(incident), "Kind", leaf(incident, "kind"), "Topic", leaf(incident, "topic"),
		"Severity", leaf(incident, "severity"), "Traffic", leaf(incident, "traffic"), "Suspects", list(incident, "suspects"),
		"Opened", leaf(incident, "opened"), "Closed", leaf(incident, "closed"), "Duration", incidentDuration(incident, now),
		"Time down", timeDown(incident), "Traffic lost for", measuredTime(incident, "time-lost"),
		"Flaps", cmp.Or(leaf(incident, "flaps"), "0"))...)
	p.Section("Figures", impairmentRows(incident)...)
	p.List("Evidence", incident.Child("evidence").Values()...)

	var traces [][]string
	for trace := range incident.Child("traces").Entries() {
		answered := strings.Join(trace.Child("answered").Values(), " > ")
		traces = append(traces, []string{leaf(trace, "lsp"), leaf(trace, "time"), cmp.Or(answered, "no answer"), leaf(trace, "result")})
	}
	p.Section("Traces", traces...)

	fallen := "LSPs down"
	if sparesTraffic(incident) {
		fallen = "LSPs that fell"
	}
	hit := []string{fallen, list(incident, "lsps"), "Way back lost", list(incident, "return-lost"), "Pseudowires", list(incident, "pseudowires")}
	hit = append(hit, siteFields(incident)...)
	hit = append(hit, "Tails with no way back", list(incident, "return-lost-tails"))
	hit = append(hit, "Affected", list(incident, "affected"), "LSPs rerouted", list(incident, "rerouted"), "Without redundancy", list(incident, "unprotected"))
	p.Section("Impact", render.Fields(hit...)...)

	var events [][]string
	last := 0
	for _, event := range timeline(incident) {
		if gap := stepOf(event) - last - 1; gap > 0 {
			events = append(events, []string{"...", render.Counted(gap, "event") + " not kept"})
		}
		events, last = append(events, []string{leaf(event, "time"), leaf(event, "event")}), stepOf(event)
	}
	p.Section("Timeline", events...)
	return p
}

func incidentStatus(incident *yangtree.Node) string {
	if by := incident.Child("silenced-by").Values(); len(by) > 0 {
		return leaf(incident, "status") + ", silenced by " + render.FirstFew(by)
	}
	return leaf(incident, "status")
}

// incidentDuration prefers the controller's own measure, which is set at the close.
func incidentDuration(incident *yangtree.Node, now time.Time) string {
	return cmp.Or(measuredTime(incident, "duration"), render.Elapsed(leaf(incident, "opened"), cmp.Or(timeOf(incident, "closed"), now)))
}

// measuredTime returns a leaf in milliseconds as a duration, or nothing if it is absent.
func measuredTime(incident *yangtree.Node, name string) string {
	switch d, err := time.ParseDuration(leaf(incident, name) + "ms"); {
	case err != nil:
		return ""
	case d < time.Minute:
		return d.String()
	default:
		return render.Span(d)
	}
}

// openIncidents returns them oldest first. An agent has none.
func (s *server) openIncidents(ctx context.Context) ([]*yangtree.Node, error) {
	if !s.isController() {
		return nil, nil
	}
	root, err := s.read(ctx, incidentsPath, yangtree.All)
	all := slices.SortedStableFunc(root.At(incidentsPath).Entries(), compareIncidents)
	return slices.DeleteFunc(all, func(incident *yangtree.Node) bool { return !isOpen(incident) }), err
}

func compareIncidents(a, b *yangtree.Node) int {
	return timeOf(a, "opened").Compare(timeOf(b, "opened"))
}
