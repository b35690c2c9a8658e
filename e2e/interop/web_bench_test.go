//go:build interop && bench && linux

package interop

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

//go:embed testdata/stopwatch.js
var stopwatch string

// BenchmarkSessionTable times a table of 10,000 rows inside the page, from each
// cause to the end of the frame that shows its effect.
func BenchmarkSessionTable(b *testing.B) {
	const targetMillis = 100
	n := rig.NewNode(b, "noc")
	url := awaitWebURL(startWebController(b, n, "--intent", n.WriteFile("intent.json", ringIntent(b, 50, 5000))))
	tab := openBrowser(b, n, url+"#sessions")
	tab.shows("#counts", "10,000 stale")
	tab.preload(stopwatch)

	millis := map[string][]float64{}
	measure := func(what, call string, args ...any) {
		b.Helper()
		script := "stopwatch." + fmt.Sprintf(call, args...)
		millis[what] = append(millis[what], inBrowser(tab, chromedp.Evaluate[float64](script, chromedp.EvalAwaitPromise)))
	}
	burst := func(rows int, state string) {
		b.Helper()
		inBrowser(tab, chromedp.Evaluate[int](fmt.Sprintf("stopwatch.prepare(%d, %q)", rows, state)))
		measure("burst", "burst()")
	}
	for b.Loop() {
		tab.do(chromedp.Reload())
		measure("first-paint", "firstPaint")

		burst(10000, "up")
		tab.shows("#counts", "10,000 of 10,000 up")
		const query = "lsp-4321 egress"
		for i := range len(query) {
			measure("keystroke", "search(%q)", query[:i+1])
		}
		tab.shows("#matches", "1 of 10,000")
		measure("keystroke", "search('')")

		for column := range tab.texts("#columns button") {
			for range 2 {
				measure("sort", "sort(%d)", column)
				tab.has(fmt.Sprintf(`[aria-sort] [data-column="%d"]`, column), 1)
			}
		}

		measure("sort", "sort(0)")
		for _, rows := range []int{1000, 5000, 10000} {
			burst(rows, "down")
			tab.shows("#counts", fmt.Sprintf("%d,000 down", rows/1000))
			tab.shows("#rows .badge", "down")
			burst(rows, "up")
		}
	}

	b.ReportMetric(0, "ns/op")
	b.ReportMetric(slices.Max(millis["first-paint"]), "first-paint-ms")
	for _, what := range []string{"keystroke", "sort", "burst"} {
		times := slices.Sorted(slices.Values(millis[what]))
		median, worst := times[len(times)/2], slices.Max(times)
		b.ReportMetric(median, what+"-median-ms")
		b.ReportMetric(worst, what+"-max-ms")
		b.Logf("the slowest %s took %.0f ms; the target is at most %d ms", what, worst, targetMillis)
	}
}

// ringIntent has LSPs between the neighbours in a ring of routers, whose agents
// never start.
func ringIntent(b *testing.B, routers, paths int) string {
	type object = map[string]any
	router := func(i int) string { return fmt.Sprint("pe", i%routers) }
	link := func(i int) string { return router(i) + "-" + router(i+1) }
	var nodes, links, lsps []object
	for i := range routers {
		nodes = append(nodes, object{"name": router(i), "agent": fmt.Sprint("127.0.0.1:", i+1), "addresses": []string{fmt.Sprint("192.0.2.", i+1)}})
		links = append(links, object{
			"name": link(i),
			"a":    object{"node": router(i), "interface": "east", "address": fmt.Sprint("198.51.100.", 2*i)},
			"z":    object{"node": router(i + 1), "interface": "west", "address": fmt.Sprint("198.51.100.", 2*i+1)},
		})
	}
	for i := range paths {
		lsps = append(lsps, object{
			"name": fmt.Sprint("lsp-", i), "from": router(i), "to": router(i + 1), "hops": []string{link(i)}, "labels": fmt.Sprint(16 + i),
			"fec": object{"ldp": fmt.Sprintf("198.18.%d.%d/32", i/256, i%256)},
		})
	}
	intent, err := json.Marshal(object{"network": object{"nodes": nodes, "links": links, "lsps": lsps}})
	rig.Check(b, err)
	return string(intent)
}
