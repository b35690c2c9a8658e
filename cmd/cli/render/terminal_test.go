package render

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestColorNeedsATerminalAndHeedsNoColor(t *testing.T) {
	for _, c := range []struct {
		color          Color
		noColor        string
		terminal, want bool
	}{
		{ColorAuto, "", true, true}, {ColorAuto, "", false, false}, {ColorAuto, "1", true, false},
		{ColorNever, "", true, false}, {ColorAlways, "1", false, true},
	} {
		if t.Setenv("NO_COLOR", c.noColor); c.color.wanted(c.terminal) != c.want {
			t.Errorf("%+v", c)
		}
	}
}

func TestProgress(t *testing.T) {
	for name, c := range map[string]struct {
		terminal bool
		steps    int
		want     string
	}{
		"quick work shows nothing":    {true, 0, ""},
		"a terminal's line is erased": {true, 1, eraseLine + "Step (0s)" + eraseLine},
		"a log gets a line at times":  {false, 12, "Step\nStep\n"},
	} {
		synctest.Test(t, func(t *testing.T) {
			var out strings.Builder
			p := busy(&out, c.terminal, "Working")
			for range c.steps {
				p.Update("Step")
				time.Sleep(redrawEvery + time.Millisecond) // In virtual time.
			}
			p.Stop()
			if time.Sleep(time.Minute); out.String() != c.want {
				t.Errorf("%s: got %q", name, out.String())
			}
		})
	}
}
