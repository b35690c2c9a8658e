package controller

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
)

const pe1Error = "/network/nodes[name=pe1]/state/agent-error"

// incidentsNow returns the kind, status and summary of each incident.
func (s *site) incidentsNow() (found []string) {
	for entry := range s.get("/network").Child("incidents").Entries() {
		found = append(found, entry.Child("kind").Value()+" "+entry.Child("status").Value()+" "+entry.Child("summary").Value())
	}
	return found
}

func TestASecondAgentWithOneNameIsOneIncidentAndChangesNoVerdict(t *testing.T) {
	t.Parallel()
	for name, outside := range map[string]bool{"embedded": false, "outside": true} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			if outside {
				s.moveToOutsideServer(firstReleaseUsers, "")
			}
			source := &fakeAgent{sessions: map[string]bus.Session{"east": {Kind: bus.LSPIngress, Name: "east", State: bus.Down}}}
			stopCopy := background(t, must(natsbus.NewPublisher(natsbus.PublisherConfig{
				URL: s.nats.Addr().String(), Identity: s.pe1.identity, Node: "pe1", BootID: "copy", Listen: "192.0.2.77:9339",
				Source: source, Log: slog.New(slog.DiscardHandler),
			})).Run)
			awaitIncident := func(status string) {
				t.Helper()
				var incidents []string
				eventually(t, "an incident that is "+status, func() bool {
					if got := s.get(eastStatus).Value(); got != "up" {
						t.Fatalf("the LSP is %s", got)
					}
					incidents = s.incidentsNow()
					return len(incidents) > 0 && strings.Contains(incidents[0], " "+status+" ")
				})
				want := "at " + s.pe1.door.Addr().String() + " and at 192.0.2.77:9339"
				if len(incidents) != 1 || !strings.HasPrefix(incidents[0], "monitor") || !strings.Contains(incidents[0], want) {
					t.Fatalf("the incidents are %q", incidents)
				}
			}
			awaitIncident("open")
			eventually(t, "the node to show it", func() bool { return strings.Contains(s.get(pe1Error).Value(), "192.0.2.77") })
			stopCopy()
			awaitIncident("closed")
			s.await(pe1Error, "")
		})
	}
}
