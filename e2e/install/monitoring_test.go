//go:build interop && linux

package install

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"go.yaml.in/yaml/v3"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

type rule struct{ Alert, Expr string }

func alertRules(t *testing.T) (rules []rule) {
	t.Helper()
	var file struct{ Groups []struct{ Rules []rule } }
	rig.Check(t, yaml.Unmarshal([]byte(readFile(t, deployed("prometheus/alerts.yaml"))), &file))
	for _, group := range file.Groups {
		rules = append(rules, group.Rules...)
	}
	if len(rules) == 0 {
		t.Fatal("there are no rules")
	}
	return rules
}

// dashboardQueries returns the PromQL of the panels and of the variables.
func dashboardQueries(t *testing.T) (queries []string) {
	t.Helper()
	var dashboard struct {
		Panels []struct {
			Type, Title string
			Targets     []struct{ Expr string }
			Panels      []any
		}
		Templating struct {
			List []struct{ Type, Query string }
		}
	}
	rig.Check(t, json.Unmarshal([]byte(readFile(t, deployed("grafana/pathpulse.json"))), &dashboard))
	for _, panel := range dashboard.Panels {
		if len(panel.Panels) > 0 || panel.Type != "row" && len(panel.Targets) == 0 {
			t.Errorf("panel %q has no query, or is a collapsed row that hides some", panel.Title)
		}
		for _, target := range panel.Targets {
			queries = append(queries, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	if len(queries) == 0 {
		t.Fatal("there are no panels")
	}
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			queries = append(queries, strings.TrimSuffix(strings.TrimPrefix(variable.Query, "label_values("), ", instance)"))
		}
	}
	return queries
}

func TestAlertRules(t *testing.T) {
	t.Parallel()
	promtool, dir := rig.Tool(t, "promtool", "prometheus"), deployed("prometheus")
	run(t, dir, promtool, "check", "rules", "--lint-fatal", "alerts.yaml")
	run(t, dir, promtool, "test", "rules", "alerts_test.yaml")
	tests := readFile(t, filepath.Join(dir, "alerts_test.yaml"))
	for _, r := range alertRules(t) {
		if !strings.Contains(tests, "- alertname: "+r.Alert+"\n") {
			t.Errorf("no test has %s fire", r.Alert)
		}
	}
}

func TestDashboardQueriesParse(t *testing.T) {
	t.Parallel()
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, query := range dashboardQueries(t) {
		rules += fmt.Sprintf("  - {record: query%d, expr: %q}\n", i, query)
	}
	dir := t.TempDir()
	rig.Check(t, os.WriteFile(filepath.Join(dir, "rules.yaml"), []byte(rules), 0o644))
	run(t, dir, rig.Tool(t, "promtool", "prometheus"), "check", "rules", "rules.yaml")
}

// exported has the values of each label of each metric.
type exported map[string]map[string][]string

func (e exported) scrape(n *rig.Node, addr string) error {
	client := http.Client{Timeout: rig.Patience, Transport: &http.Transport{DisableKeepAlives: true, DialContext: dialer{n}.DialContext}}
	resp, err := client.Get("http://" + addr + "/metrics")
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(resp.Body)
	for name, family := range families {
		e[name] = make(map[string][]string)
		for _, series := range family.GetMetric() {
			for _, label := range series.GetLabel() {
				e[name][label.GetName()] = append(e[name][label.GetName()], label.GetValue())
			}
		}
	}
	return err
}

var (
	// A selector is a name that no parenthesis follows, once the lists of labels,
	// the ranges and the keywords are out of the way.
	notSelectors = regexp.MustCompile(`\b(\w+ (by|without)|on) \([^)]*\)|\[[^\]]*\]|\boffset \w+|\b(and|or|unless)\b`)
	selector     = regexp.MustCompile(`\b([a-zA-Z_][\w:]*)(\(|\{[^}]*\})?`)
	matcher      = regexp.MustCompile(`(\w+)\s*[=!]~?=?\s*"([^"]*)"`)
)

// unknown returns the metrics and label values of a query that nothing exports.
func (e exported) unknown(query string) (faults []string) {
	for _, s := range selector.FindAllStringSubmatch(notSelectors.ReplaceAllString(query, " "), -1) {
		name, matchers := s[1], s[2]
		labels, ok := e[name]
		if !ok && matchers != "(" {
			faults = append(faults, name)
			continue
		}
		for _, m := range matcher.FindAllStringSubmatch(matchers, -1) {
			for value := range strings.SplitSeq(m[2], "|") {
				if label := m[1]; label != "job" && label != "instance" && !slices.Contains(labels[label], value) {
					faults = append(faults, fmt.Sprintf("%s{%s=%q}", name, label, value))
				}
			}
		}
	}
	return faults
}

func TestRulesAndPanelsNameOnlyWhatIsExported(t *testing.T) {
	t.Parallel()
	n := rig.NewNode(t, "noc")
	agent := n.StartAgent("{}", "--http", "127.0.0.1:9341")
	controller := n.Start(n.Command(rig.Binary(t), "controller", "--state-dir", "controller", "--listen", "127.0.0.1:9338", "--insecure", "--http", "127.0.0.1:9340"))
	metrics := exported{"up": nil} // Prometheus makes this one itself.
	agent.Await(func() error { return metrics.scrape(n, "127.0.0.1:9341") })
	controller.Await(func() error { return metrics.scrape(n, "127.0.0.1:9340") })

	queries := dashboardQueries(t)
	for _, r := range alertRules(t) {
		queries = append(queries, r.Expr)
	}
	for _, query := range queries {
		if faults := metrics.unknown(query); faults != nil {
			t.Errorf("%s: nothing exports %v", query, faults)
		}
	}
	equal(t, "faults of a wrong query",
		metrics.unknown(`sum by (kind) (rate(pathpulse_agent_falls[1m])) + pathpulse_controller_lsps{status!~"up|gone",colour="red"}`),
		[]string{"pathpulse_agent_falls", `pathpulse_controller_lsps{status="gone"}`, `pathpulse_controller_lsps{colour="red"}`})
}
