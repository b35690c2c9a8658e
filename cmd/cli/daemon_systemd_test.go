package cli

import (
	"os"
	"testing"

	"github.com/pathpulse/pathpulse/internal/testkit/systemdtest"
)

func TestControllerNotifiesSystemd(t *testing.T) {
	isolate(t)
	manager := systemdtest.Listen(t)
	args := []string{"controller", "--state-dir", "state", "--listen", "127.0.0.1:0", "--nats-listen", "127.0.0.1:0", "--web", "off"}
	pathpulse(t, append(args, "--intent", write(t, "bad.yaml", "network: {lsps: [{name: a, from: x, to: y}]}"))...).exits(exitFailure)
	manager.WantNoMore()

	t.Cleanup(manager.WantStopping) // It follows the stop, which is registered later.
	background(t, args...)
	manager.Want("READY=1", "WATCHDOG=1", "WATCHDOG=1")
	if _, err := os.Stat("state/nats/events"); err != nil {
		t.Error(err)
	}
}
