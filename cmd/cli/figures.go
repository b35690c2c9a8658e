package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// figureColumns are left out of a table in which no row has them.
var figureColumns = []string{"LOSS", "DELAY", "SIZE", "LOST", "PROBE"}

// noticeableChange is the least change of delay that a table shows.
const noticeableChange = time.Millisecond

func withoutEmptyFigures(rows [][]string) [][]string {
	for column, heading := range slices.Backward(rows[0]) {
		filled := func(row []string) bool { return row[column] != "" }
		if !slices.Contains(figureColumns, heading) || slices.ContainsFunc(rows[1:], filled) {
			continue
		}
		for i, row := range rows {
			rows[i] = slices.Concat(row[:column], row[column+1:])
		}
	}
	return rows
}

// number returns a leaf that is one, or 0 if it is absent.
func number(n *yangtree.Node, names ...string) int64 {
	value, _ := strconv.ParseInt(leaf(n, names...), 10, 64)
	return value
}

// percent returns a leaf in parts per million, with two significant digits below 10%.
func percent(ppm string) string {
	value, err := strconv.ParseFloat(ppm, 64)
	switch {
	case err != nil:
		return ""
	case value >= 100_000:
		return fmt.Sprintf("%.0f%%", value/1e4)
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value/1e4, 'g', 2, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64) + "%"
}

// bothWays joins the figures of the way there and the way back.
func bothWays(there, back string) string {
	if back == "" {
		return there
	}
	return cmp.Or(there, "-") + "/" + back
}

// lossCell returns the recent loss in a path's state. A direction that is counted and has no figure yet is a dash.
func lossCell(state *yangtree.Node) string {
	if loss := percent(leaf(state, "loss", "round-trip", "recent")); loss != "" {
		return loss + " round trip"
	}
	there, back := percent(leaf(state, "loss", "forward", "recent")), percent(leaf(state, "loss", "return", "recent"))
	if there != "" && state.Child("loss").Child("return") != nil {
		back = cmp.Or(back, "-")
	}
	return bothWays(there, back)
}

// microseconds returns a leaf as a duration, of which it keeps three digits or so.
func microseconds(n *yangtree.Node, name string) time.Duration {
	d := time.Duration(number(n, name)) * time.Microsecond
	switch {
	case d.Abs() >= 10*time.Millisecond:
		return d.Round(100 * time.Microsecond)
	case d.Abs() >= time.Millisecond:
		return d.Round(10 * time.Microsecond)
	}
	return d
}

// delayCell returns the round trip in a path's state or an end's, and any change of each way.
func delayCell(state *yangtree.Node) string {
	delay := state.Child("delay")
	if delay == nil {
		return ""
	}
	cell := microseconds(delay, "round-trip").String()
	if there, back := delayChange(delay, "forward-change"), delayChange(delay, "return-change"); there != "0" || back != "0" {
		cell += " (" + bothWays(there, back) + ")"
	}
	return cell
}

func delayChange(delay *yangtree.Node, name string) string {
	switch d := microseconds(delay, name); {
	case d >= noticeableChange:
		return "+" + d.String()
	case d <= -noticeableChange:
		return d.String()
	}
	return "0"
}

// sizeCell returns the largest packet in a path's state, once if it is the same both ways.
func sizeCell(state *yangtree.Node) string {
	there, back := sizeOf(state.Child("size").Child("forward")), sizeOf(state.Child("size").Child("return"))
	if there == back {
		return there
	}
	return bothWays(there, back)
}

func sizeOf(size *yangtree.Node) string {
	if isHole(size) {
		return leaf(size, "largest") + " of " + leaf(size, "expected")
	}
	return leaf(size, "largest")
}

func isHole(size *yangtree.Node) bool { return number(size, "largest") < number(size, "expected") }

// isGrey reports whether an incident is about packets that are lost, late or too large, and not about a cut.
func isGrey(incident *yangtree.Node) bool {
	return slices.Contains([]string{"loss", "delay", "mtu"}, leaf(incident, "kind"))
}

// timeDown is empty for an incident that leaves paths up.
func timeDown(incident *yangtree.Node) string {
	if isGrey(incident) {
		return ""
	}
	return measuredTime(incident, "time-down")
}

// impairmentRows has a row for each figure of an incident.
func impairmentRows(incident *yangtree.Node) (rows [][]string) {
	byIndex := func(a, b *yangtree.Node) int { return cmp.Compare(number(a, "index"), number(b, "index")) }
	for _, found := range slices.SortedFunc(incident.Child("impairments").Entries(), byIndex) {
		var what []string
		if loss := percent(leaf(found, "loss")); loss != "" {
			what = append(what, "loses "+loss)
		}
		if found.Child("added-delay") != nil {
			what = append(what, "adds "+microseconds(found, "added-delay").String())
		}
		if found.Child("expected-size") != nil {
			what = append(what, fmt.Sprintf("carries %d of %d bytes", number(found, "largest-size"), number(found, "expected-size")))
		}
		way := "from " + leaf(found, "from") + " to " + leaf(found, "to")
		if leaf(found, "round-trip") == "true" {
			way = "round trip, " + leaf(found, "from") + " and " + leaf(found, "to")
		}
		rows = append(rows, []string{leaf(found, "link"), way, joined(", ", what...)})
	}
	return rows
}

// figureAdvice says what the figures of an end, and those in its path's state, show to be amiss.
func figureAdvice(end, state *yangtree.Node) (_ advice, found bool) {
	checks := []string{"Which link is at fault: `pathpulse show links` and `pathpulse show incidents`, on the controller."}
	inTransit := number(end, "lost-packets") - number(end, "loss", "outage-packets") - number(end, "loss", "local-packets")
	switch size := state.Child("size"); {
	case number(state, "loss", "forward", "recent")+number(state, "loss", "return", "recent")+number(state, "loss", "round-trip", "recent") > 0:
		return advice{"It is up, but its path has lost packets in the last minute or so.", checks}, true
	case isHole(end.Child("size")) || isHole(size.Child("forward")) || isHole(size.Child("return")):
		return advice{"It is up, but its path drops large packets that it should carry.", checks}, true
	case end.Child("loss") != nil && inTransit > 0:
		return advice{"It is up. Apart from outages, it has lost " + render.Counted(int(inTransit), "packet") + " since it began to count.",
			[]string{"Whether that number still rises."}}, true
	}
	return advice{}, false
}
