package schema

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	goyang "github.com/openconfig/goyang/pkg/yang"
)

func TestTheUnitsOfTimeAreThoseOfOurModules(t *testing.T) {
	isState := func(s *goyang.Statement) bool {
		if s.Keyword == "grouping" && strings.HasSuffix(s.Argument, "-figures") { // These are used only in state.
			return true
		}
		return slices.ContainsFunc(s.SubStatements(), func(sub *goyang.Statement) bool { return sub.Keyword == "config" && sub.Argument == "false" })
	}
	for _, file := range []string{"pathpulse-bfd.yang", "pathpulse-fec.yang", "pathpulse-network.yang", "pathpulse-types.yang", "pathpulse-vccv.yang"} {
		walk(t, file, func(s *goyang.Statement, around []*goyang.Statement) {
			if s.Keyword != "units" || !strings.HasSuffix(s.Argument, "seconds") || slices.ContainsFunc(around, isState) {
				return
			}
			parent, leaf := around[len(around)-2].Argument, around[len(around)-1].Argument
			if got := cmp.Or(timeUnits[parent+"/"+leaf], timeUnits[leaf]); got != s.Argument {
				t.Errorf("%s: %s is in %s, and timeUnits has %q", s.Location(), leaf, s.Argument, got)
			}
		})
	}
}
