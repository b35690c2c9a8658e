//go:build linux

package e2e

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"text/tabwriter"
)

// scrape returns a host's metrics, each summed over its labels.
func (c *chaos) scrape(host string) map[string]float64 {
	c.Helper()
	// A connection that stayed open would count among the host's own.
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(c.hosts[host].Metrics)
	c.check(err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	c.check(err)
	if response.StatusCode != http.StatusOK {
		c.Fatalf("the metrics of %s: %s: %s", host, response.Status, text)
	}
	sums := map[string]float64{}
	for line := range strings.Lines(string(text)) {
		if fields := strings.Fields(line); len(fields) > 1 && fields[0] != "#" {
			name, _, _ := strings.Cut(fields[0], "{")
			value, err := strconv.ParseFloat(fields[len(fields)-1], 64)
			c.check(err)
			sums[name] += value
		}
	}
	return sums
}

// resource is something that a process could leak. It counts as flat if it grows by no
// more than a share of itself and a fixed slack.
type resource struct {
	title, metric      string
	unit, share, slack float64
}

var resources = []resource{
	{"RESIDENT MB", "process_resident_memory_bytes", 1e6, 0.15, 2},
	// The collector's goal follows what is live, without the saw-tooth of the garbage.
	{"HEAP GOAL MB", "go_memstats_next_gc_bytes", 1e6, 0.25, 2},
	{"GOROUTINES", "go_goroutines", 1, 0, 4},
	{"DESCRIPTORS", "process_open_fds", 1, 0, 2},
}

// usage has, for each process, what it held of each resource after each round.
type usage map[string]map[resource][]float64

// sample keeps a controller's two roles apart, since a leader has more to hold.
func (u usage) sample(c *chaos) {
	var leader string
	if len(c.controllers) > 1 {
		leader = c.awaitLeader(c.controllers)
	}
	for _, host := range c.survivors() {
		row := "agent " + host
		if host == leader {
			row = host + " as leader"
		} else if slices.Contains(controllers, host) {
			row = host + " as standby"
		}
		if u[row] == nil {
			u[row] = map[resource][]float64{}
		}
		metrics := c.scrape(host)
		var values []string
		for _, r := range resources {
			if metrics[r.metric] == 0 {
				c.Fatalf("%s does not report %s", host, r.metric)
			}
			u[row][r] = append(u[row][r], metrics[r.metric]/r.unit)
			values = append(values, fmt.Sprintf("%s %.1f", strings.ToLower(r.title), metrics[r.metric]/r.unit))
		}
		c.ledger.note("%s: %s", row, strings.Join(values, ", "))
	}
}

// leastSamples gives each third enough that one spike does not move its median.
const leastSamples = 9

// trend returns the medians of the first, the middle and the last third of the samples. A leak
// raises each above the one before, and never gives back: so the last third's least is above
// the first third's median. What only swings up and down does neither.
func (r resource) trend(samples []float64) (medians [3]float64, grows bool) {
	var third []float64
	for i := range medians {
		third = slices.Sorted(slices.Values(samples[i*len(samples)/3 : (i+1)*len(samples)/3]))
		medians[i] = third[len(third)/2]
	}
	steady := medians[0] < medians[1] && medians[1] < medians[2]
	return medians, steady && third[0] > medians[0]*(1+r.share)+r.slack
}

func (u usage) judge(t *testing.T, processes int) {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 3, ' ', 0)
	fmt.Fprint(table, "PROCESS\tSAMPLES")
	for _, r := range resources {
		fmt.Fprint(table, "\t", r.title)
	}
	judged := 0
	for _, row := range slices.Sorted(maps.Keys(u)) {
		n := len(u[row][resources[0]])
		if fmt.Fprintf(table, "\n%s\t%d", row, n); n < leastSamples {
			continue
		}
		judged++
		for _, r := range resources {
			medians, grows := r.trend(u[row][r])
			fmt.Fprintf(table, "\t%.0f", medians)
			if grows {
				t.Errorf("%s of %s grows: %.1f", strings.ToLower(r.title), row, u[row][r])
			}
		}
	}
	table.Flush()
	t.Logf("the medians of the first, middle and last third of the rounds:\n%s", &text)
	if judged < processes {
		t.Errorf("-soak=%s is too short: each process needs %d samples in one role", *soak, leastSamples)
	}
}

func TestTheSoakTellsALeakFromNoise(t *testing.T) {
	goroutines := resources[2]
	if _, grows := goroutines.trend([]float64{40, 41, 39, 40, 70, 41, 42, 90, 40}); grows {
		t.Error("a spike counts as growth")
	}
	if _, grows := goroutines.trend([]float64{92, 92, 100, 92, 96, 100, 100, 92, 100}); grows {
		t.Error("a swing counts as growth")
	}
	if _, grows := goroutines.trend([]float64{40, 40, 40, 50, 50, 50, 50, 50, 50}); grows {
		t.Error("one step, as when a pool fills, counts as growth")
	}
	if _, grows := goroutines.trend([]float64{40, 41, 42, 43, 44, 45, 46, 47, 48}); !grows {
		t.Error("one more in each round does not count as growth")
	}
}
