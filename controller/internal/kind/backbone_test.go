//go:build !race

// The simulation has no goroutines, so the race detector would only make it slow.

package kind_test

import (
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/testkit/srsim"
)

func TestEachCutOfGermany50IsNamedInTimeAndOutlastsTheIGP(t *testing.T) {
	t.Run("by default", func(t *testing.T) { cutEachLink(t, plan, false) })
	t.Run("with four labels", func(t *testing.T) { cutEachLink(t, plan+depth(4), true) })
}

// cutEachLink cuts both ways or one, in turn. With shallow loops some routers have no bypass, and
// are suspects with their link until the IGP has gone round it. The server's neighbour always is.
func cutEachLink(t *testing.T, intent string, shallow bool) {
	t.Parallel()
	w := newWorld(t, srsim.Backbone(t, "germany50", 0, false)).steady(intent)
	alone := 0
	for i, link := range w.Links {
		w.Cut(link.Name, [][]string{nil, {link.A}, {link.Z}}[i%3]...)
		w.wait(namedWithin)
		open := w.open()
		if len(open) != 1 || open[0].Rating != alarm.Critical {
			w.fail("%s is not one critical incident after %v", link.Name, namedWithin)
		}
		suspects := slices.DeleteFunc(slices.Clone(open[0].Suspects), func(name string) bool {
			return (shallow || link.A == srsim.Server) && (name == link.A || name == link.Z)
		})
		if !slices.Equal(suspects, []string{link.Name}) {
			w.fail("%s is not named after %v", link.Name, namedWithin)
		}
		if len(open[0].Suspects) == 1 {
			alone++
		}

		w.Converge()
		w.wait(15 * sec)
		if link.A != srsim.Server {
			w.expect("link " + link.Name)
		}
		w.expectLeaves("links[name="+link.Name+"]/state/status", "down")
		w.mend(link.Name)
		w.expectOnly(brief(open[0]), "link "+link.Name)
		w.rest()
	}
	t.Logf("%d of %d links were the only suspect at once", alone, len(w.Links))
}
