package supervisor

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
)

func TestALinkWithItsEndsSwappedIsSuggested(t *testing.T) {
	s := new(supervisor)
	s.Topology.Links = []plan.Link{
		{Name: "p1-p2", A: plan.End{Node: "p1"}, Z: plan.End{Node: "p2"}},
		{Name: "p2-pe1", A: plan.End{Node: "p2"}, Z: plan.End{Node: "pe1"}},
	}
	for _, err := range []error{s.eachWay("p2-p1", "", nil), s.program(control.Request{Link: "p2-p1", Node: "p1"})} {
		if !strings.Contains(fmt.Sprint(err), `the lab has no link "p2-p1"; did you mean "p1-p2"?`) {
			t.Errorf("got %v", err)
		}
	}
}
