package render

import (
	"errors"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

// Color is the value of --color.
type Color string

// When to use colour.
const (
	ColorAuto   Color = "auto"
	ColorAlways Color = "always"
	ColorNever  Color = "never"
)

// String implements pflag.Value.
func (c Color) String() string { return string(c) }

// Type implements pflag.Value.
func (Color) Type() string { return "when" }

// Set implements pflag.Value.
func (c *Color) Set(name string) error {
	switch Color(name) {
	case ColorAuto, ColorAlways, ColorNever:
		*c = Color(name)
		return nil
	}
	return errors.New("use auto, always or never")
}

// On returns w, marked for Table to use colour if it should.
func (c Color) On(w io.Writer) io.Writer {
	if c.wanted(isTerminal(w)) {
		return colored{w}
	}
	return w
}

func (c Color) wanted(terminal bool) bool {
	return c == ColorAlways || c == ColorAuto && terminal && os.Getenv("NO_COLOR") == ""
}

// isTerminal reports whether w is a terminal that takes escape sequences.
func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb"
}

type colored struct{ io.Writer }

const green, red, yellow, plain = "\x1b[32m", "\x1b[31m", "\x1b[33m", "\x1b[0m"

// stateColumns are the headings of the columns that get colour.
var stateColumns = map[string]bool{"STATE": true, "STATUS": true, "CARRIER": true, "CONFIG": true}

// paint colours a state by how alarming it is.
func paint(state string) string {
	switch word, _, _ := strings.Cut(state, " "); word {
	case "up", "connected", "in-sync", "ok":
		return green + state + plain
	case "down", "open", "failed", "failing", "silent", "bootstrap-failed", "misforwarding", "never-joined":
		return red + state + plain
	case "init", "starting", "stale", "degraded", "lossy", "mtu", "one-way", "pending", "retrying", "circuit-down", "open,":
		return yellow + state + plain
	}
	return state
}
