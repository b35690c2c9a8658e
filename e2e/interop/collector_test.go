//go:build interop && linux

package interop

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// cachingCollector is a version of gnmi_collector that serves what it collects.
// Later ones never add a target to their cache.
const cachingCollector = "v0.0.0-20200617225440-d2b4e6a45802"

// gnmi_collector has no way to present a client certificate.
func TestGNMICollectorFollowsARouterThroughTheController(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	const (
		password, controllerAddr = "open-sesame", "127.0.0.1:9340"
		intent                   = `network:
  nodes: [{name: pe1, addresses: [192.0.2.1], agent: "127.0.0.1:9339"}, {name: far, addresses: [192.0.2.2]}]
  lsps: [{name: east, from: pe1, to: far, labels: 100, next-hop: 198.51.100.2, admin-down: %t}]`
	)
	n, gnmiCLI := rig.NewNode(t, "noc"), buildGNMITool(t, "gnmi_cli", "")
	run := func(words string) error {
		cmd := n.Command(rig.Binary(t), strings.Fields(words)...)
		cmd.Stdin = strings.NewReader(password)
		_, err := n.Run(cmd)
		return err
	}
	apply := func(adminDown bool) error {
		n.WriteFile("network.yaml", fmt.Sprintf(intent, adminDown))
		return run("apply network.yaml --allow-removal --tls-dir controller/admin --server " + controllerAddr)
	}
	controller := n.Start(n.Command(rig.Binary(t), "controller", "--state-dir", "controller", "--listen", controllerAddr, "--gnmi-passwords"))
	controller.Await(func() error { return apply(false) })
	rig.Check(t, errors.Join(run("enrol agent pe1 --state-dir controller --out pe1"), run("user add read-only collector --password-stdin --state-dir controller")))
	n.Start(n.Command(rig.Binary(t), "agent", "--name", "pe1", "--state-dir", "agent", "--tls-dir", "pe1", "--listen", "127.0.0.1:9339", "--nats", "tls://127.0.0.1:4222"))

	start := func(version, password string) *rig.Process {
		config := n.WriteFile("collector.cfg", fmt.Sprintf(`
			request {key: "sessions" value {subscribe {prefix {target: "pe1"} encoding: PROTO subscription {path {elem {name: "sessions"}}}}}}
			target {key: "pe1" value {addresses: %q request: "sessions" credentials {username: "collector" password: %q}}}`, controllerAddr, password))
		return n.Start(n.Command(buildGNMITool(t, "gnmi_collector", version),
			"-config_file", config, "-cert_file", "pe1/tls.crt", "-key_file", "pe1/tls.key", "-port", "9400", "-logtostderr", "-v", "2"))
	}
	for password, logged := range map[string]string{"not-the-password": "Unauthenticated", password: `dropped cache.Update.*not found in cache`} {
		collector := start("", password)
		awaitOutput(t, collector, nil, logged)
		collector.Kill()
	}

	collector := start(cachingCollector, password)
	awaitCached := func(state string) {
		collector.Await(func() error {
			out, err := n.Run(n.Command(gnmiCLI, "-a", "127.0.0.1:9400", "-ca_crt", "pe1/ca.crt", "-logtostderr", "-t", "pe1", "-q", "sessions", "-dt", "single"))
			return errors.Join(err, matchAll(out, `/east/pe1/state, `+state))
		})
	}
	awaitCached("down")
	rig.Check(t, apply(true))
	awaitCached("admin-down")
}
