// Package metricstest scrapes collectors and endpoints for tests.
package metricstest

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// State is a datastore.Backend whose state is what the function returns.
type State func(yangtree.Path) (*yangtree.Node, error)

// Commit implements datastore.Backend.
func (State) Commit(context.Context, datastore.Commit) error { return nil }

// State implements datastore.Backend.
func (s State) State(_ context.Context, path yangtree.Path) (*yangtree.Node, error) { return s(path) }

// Store returns a store with a fixed state, given as JSON.
func Store(t *testing.T, schema *yangtree.Schema, state string) *datastore.Store {
	t.Helper()
	root, err := schema.ParseJSON(nil, []byte(state))
	check(t, err)
	return datastore.New(schema, nil, State(func(yangtree.Path) (*yangtree.Node, error) { return root, nil }))
}

// Text is a scrape, in Prometheus's text format.
type Text string

// Scrape returns what a collector serves, and fails the test if that breaks
// Prometheus's rules or conventions.
func Scrape(t *testing.T, c prometheus.Collector) Text {
	t.Helper()
	problems, err := testutil.CollectAndLint(c)
	check(t, err)
	for _, p := range problems {
		t.Errorf("%s: %s", p.Metric, p.Text)
	}
	registry := prometheus.NewPedanticRegistry()
	check(t, registry.Register(c))
	families, err := registry.Gather()
	check(t, err)
	var text bytes.Buffer
	for _, family := range families {
		_, err := expfmt.MetricFamilyToText(&text, family)
		check(t, err)
	}
	return Text(text.String())
}

// Get returns the status and the body of the answer to a request.
func Get(t *testing.T, url string) (int, Text) {
	t.Helper()
	resp, err := http.Get(url)
	check(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	check(t, err)
	return resp.StatusCode, Text(body)
}

// Series returns the lines that are not comments.
func (text Text) Series() []string {
	return slices.DeleteFunc(strings.Split(string(text), "\n"), func(line string) bool { return line == "" || line[0] == '#' })
}

// Has checks that each line is among the series.
func (text Text) Has(t *testing.T, lines ...string) {
	t.Helper()
	series := text.Series()
	for _, line := range lines {
		if !slices.Contains(series, line) {
			t.Errorf("%s is missing from:\n%s", line, strings.Join(series, "\n"))
		}
	}
}

var manualRow = regexp.MustCompile(`(?m)^\| (pathpulse_\w+) \| (\w+) \|([^|]*)\|`)

// MatchesManual checks that the metrics whose names have the prefix are those in
// the tables of a page, with the same types and labels.
func (text Text) MatchesManual(t *testing.T, page, prefix string) {
	t.Helper()
	manual, err := os.ReadFile(page)
	check(t, err)
	documented := make(map[string]string)
	for _, row := range manualRow.FindAllStringSubmatch(strings.ReplaceAll(string(manual), "`", ""), -1) {
		if strings.HasPrefix(row[1], prefix) {
			documented[row[1]] = signature(row[2], strings.Fields(strings.ReplaceAll(row[3], ",", " ")))
		}
	}

	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(string(text)))
	check(t, err)
	served := make(map[string]string)
	for name, family := range families {
		var labels []string
		for _, label := range family.GetMetric()[0].GetLabel() {
			labels = append(labels, label.GetName())
		}
		if strings.HasPrefix(name, prefix) {
			served[name] = signature(family.GetType().String(), labels)
		}
	}
	if diff := cmp.Diff(documented, served); diff != "" || len(served) == 0 {
		t.Errorf("%s* in %s (-documented +served):\n%s", prefix, page, diff)
	}
}

func signature(kind string, labels []string) string {
	slices.Sort(labels)
	return fmt.Sprint(strings.ToLower(kind), labels)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
