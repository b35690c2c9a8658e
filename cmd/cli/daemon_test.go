package cli

import (
	"context"
	"errors"
	"net/http"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/pathpulse/pathpulse/agent"
	"github.com/pathpulse/pathpulse/internal/testkit/metricstest"
)

func TestOnlySIGUSR2IsARestart(t *testing.T) {
	for signal, want := range map[syscall.Signal]bool{syscall.SIGUSR2: true, syscall.SIGTERM: false, syscall.SIGINT: false} {
		ctx, stop := untilStopOrRestart(t.Context())
		if err := syscall.Kill(os.Getpid(), signal); err != nil {
			t.Fatal(err)
		}
		<-ctx.Done()
		stop()
		if cause := context.Cause(ctx); errors.Is(cause, agent.ErrRestart) != want {
			t.Errorf("%v has the cause %q", signal, cause)
		}
	}
}

func TestControllerServesItsWebPage(t *testing.T) {
	isolate(t)
	_, log := background(t, "controller", "--state-dir", "state", "--listen", "127.0.0.1:0", "--nats-listen", "127.0.0.1:0", "--web", "127.0.0.1:0")
	url := regexp.MustCompile(`url=(\S+)`).FindStringSubmatch(log.await(t, "serving the web page"))[1]
	if status, page := metricstest.Get(t, url); status != http.StatusOK || !strings.Contains(string(page), "<title>pathpulse") {
		t.Errorf("got %d: %s", status, page)
	}
}

func TestControllerServesItsIntentToItsFirstAdmin(t *testing.T) {
	isolate(t)
	file := write(t, "network.yaml", "network: {nodes: [{name: pe1}]}")
	_, log := background(t, "controller", "--intent", file, "--state-dir", "state", "--listen", "127.0.0.1:0", "--nats-listen", "127.0.0.1:0", "--web", "off")
	addr := regexp.MustCompile(`gnmi=(\S+)`).FindStringSubmatch(log.await(t, "gnmi="))[1]
	client := []string{"--server", addr, "--tls-dir", "state/admin"}

	withInput(t, "network: {nodes: [{name: pe2}]}", append(client, "apply", "-")...).prints(
		"removed /network/nodes[name=pe1]", "added   /network/nodes[name=pe2]", "Committed revision 2, with 2 changes.")
	if nodes := pathpulse(t, append(client, "show", "nodes")...).succeeds(); !strings.Contains(nodes, "unmanaged") {
		t.Errorf("got %s", nodes)
	}
}
