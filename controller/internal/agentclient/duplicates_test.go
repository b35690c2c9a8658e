package agentclient

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
)

func TestAgentsThatGiveNoAddressAreNamedByTheirConnections(t *testing.T) {
	var f duplicateFault
	d := natsbus.Duplicate{Node: "pe1", Others: []string{""}, Identified: true}
	f.update(d, "192.0.2.1:9339", func() []string { return []string{"192.0.2.1", "192.0.2.77"} })
	// While one of them restarts, the words stay.
	f.update(d, "192.0.2.1:9339", func() []string { return []string{"192.0.2.77"} })
	if !strings.Contains(f.cause, "from 192.0.2.1 and 192.0.2.77. Only the one at 192.0.2.1:9339 is believed") {
		t.Error(f.cause)
	}
}
