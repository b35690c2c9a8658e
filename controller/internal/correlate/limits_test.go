package correlate

import (
	"fmt"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

func TestAnIncidentKeepsItsFirstTraces(t *testing.T) {
	var in Incident
	for i := range 10 * tracesKept {
		if in.attach(bus.Trace{LSP: fmt.Sprint(i)}); len(in.Traces) != min(i+1, 8) || in.Traces[0].LSP != "0" {
			t.Fatalf("after %d it has %+v", i+1, in.Traces)
		}
	}
}
