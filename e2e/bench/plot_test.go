package bench

import (
	"flag"
	"fmt"
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

var redraw = flag.Bool("redraw", false, "rewrite the manual's plot from its table")

const (
	figuresFile = "../../docs/performance.md"
	plotFile    = "../../docs/performance.svg"
)

// heldRow matches the rows of the manual's first table that had no flap: the program, the
// sessions, the interval and the microseconds for a packet.
var heldRow = regexp.MustCompile(`(?m)^\| (BIRD|FRR|Sockets|Kernel), ([\d,]+ \w+) \| (\d+ ms) \|[^|]*\| 0 \|[^|]*\| \**([\d.]+)\** \|`)

var colours = map[string]string{"BIRD": "#8a8f98", "FRR": "#8a8f98", "Sockets": "#2f7fd1", "Kernel": "#1a9e6e"}

// plot draws a dot for each row, on a logarithmic scale.
func plot(rows [][]string) string {
	const left, decade, top, pitch = 260, 150, 44, 22
	x := func(microseconds float64) float64 { return left + decade*math.Log10(microseconds/0.3) }
	bottom := top + pitch*len(rows)
	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="720" height="%d" font-family="sans-serif" font-size="13">`+"\n", bottom+30)
	svg.WriteString(`<rect width="100%" height="100%" fill="white"/>` + "\n")
	svg.WriteString(`<text x="12" y="24" font-weight="bold">CPU for one packet, sent and received, counting the whole machine</text>` + "\n")
	for _, mark := range []float64{0.3, 1, 3, 10, 30, 100} {
		fmt.Fprintf(&svg, `<path d="M%.0f %dV%d" stroke="#ddd"/><text x="%.0[1]f" y="%[4]d" text-anchor="middle">%v µs</text>`+"\n", x(mark), top-6, bottom, bottom+18, mark)
	}
	for i, row := range rows {
		value, _ := strconv.ParseFloat(row[4], 64) // The pattern admits only numbers.
		y := top + pitch*i + pitch/2
		fmt.Fprintf(&svg, `<text x="12" y="%d">%s, %s at %s</text><circle cx="%.0f" cy="%d" r="6" fill="%s"/><text x="%.0f" y="%[1]d">%[9]s</text>`+"\n",
			y+4, row[1], row[2], row[3], x(value), y, colours[row[1]], x(value)+10, row[4])
	}
	return svg.String() + "</svg>\n"
}

func TestThePlotShowsTheManualsFigures(t *testing.T) {
	text, err := os.ReadFile(figuresFile)
	rows := heldRow.FindAllStringSubmatch(string(text), -1)
	if err != nil || len(rows) == 0 {
		t.Fatalf("no figures were found: %v", err)
	}
	if *redraw {
		err = os.WriteFile(plotFile, []byte(plot(rows)), 0o644)
	}
	if drawn, _ := os.ReadFile(plotFile); err != nil || string(drawn) != plot(rows) {
		t.Errorf("the plot is out of date (%v): run go test ./e2e/bench -redraw", err)
	}
}
