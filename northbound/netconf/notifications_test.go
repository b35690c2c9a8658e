package netconf

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

func TestAnIncidentIsNotifiedWithItsEvidence(t *testing.T) {
	noon := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	contains(t, plain(incidentNotification(&bus.Incident{
		ID: "A1", Closed: noon, Cause: "Cut", Duration: 1500, Flaps: 2, SilencedBy: []string{"p1"}, Evidence: []string{"b", "a"},
		Traces:   []bus.Trace{{LSP: "east", Time: noon, Answered: []string{"p2", "p1"}, Result: "Lost"}},
		Timeline: []bus.Step{{Step: 1, Time: noon, Event: "Opened"}},
	})), "<cause>Cut</cause><flaps>2</flaps><duration>1500</duration><silenced-by>p1</silenced-by><evidence>b</evidence><evidence>a</evidence>",
		"<traces><lsp>east</lsp><time>2030-01-01T12:00:00Z</time><result>Lost</result><answered>p2</answered><answered>p1</answered></traces>",
		"<timeline><step>1</step><time>2030-01-01T12:00:00Z</time><event>Opened</event></timeline>")
}

func TestAnIncidentIsNotifiedWithWhatItDoesToTraffic(t *testing.T) {
	contains(t, plain(incidentNotification(&bus.Incident{
		ID: "A1", Kind: "link", Traffic: "rerouted", Rerouted: []string{"east", "west"}, Unprotected: []string{"pe1"}, TimeDown: 9000, TimeLost: 1200,
	})), "<traffic>rerouted</traffic><time-down>9000</time-down><time-lost>1200</time-lost>",
		"<rerouted>east</rerouted><rerouted>west</rerouted><unprotected>pe1</unprotected>")
}
