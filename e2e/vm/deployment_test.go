//go:build interop && linux

package vm

import (
	"cmp"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// deployment is a controller on noc and agents on routers, with TLS as in production.
// Its processes belong to the test that made those hosts.
type deployment struct {
	noc     router
	routers map[string]router
	// intent is what the controller starts with.
	intent string

	// folder is where each host has its state, certificates and log.
	folder            string
	controller, watch *rig.Process
	agents            map[string]*rig.Process
	client            *rig.Client
}

// deploy starts the controller, "pathpulse watch", and an agent on each of these routers.
func deploy(noc router, intent string, routers ...router) *deployment {
	noc.t.Helper()
	folder, err := os.MkdirTemp(noc.Dir, "deployment-")
	rig.Check(noc.t, err)
	d := &deployment{noc: noc, intent: intent, folder: filepath.Base(folder), routers: map[string]router{}, agents: map[string]*rig.Process{}}
	d.controller = noc.startLogged(d.path("log"), rig.Binary(noc.t), "controller", "--intent", noc.WriteFile("network.yaml", intent),
		"--state-dir", d.path("state"), "--listen", "127.0.0.1:9339", "--nats-listen", ":4222", "--web", "off")
	var admin *tls.Config
	d.controller.Await(func() (err error) {
		admin, err = loadIdentity(filepath.Join(noc.Dir, d.path("state/admin")))
		return err
	})
	d.client = noc.Dial("127.0.0.1:9339", admin)
	d.controller.Await(func() error { return d.client.Read("/network/state", new(any)) })
	d.watch = noc.startLogged(d.path("events"), rig.Binary(noc.t), d.asAdmin("watch", "-o", "json")...)

	for _, r := range routers {
		rig.Check(noc.t, os.Mkdir(filepath.Join(r.Dir, d.folder), 0o700))
		noc.sh("%s enrol agent %s --state-dir %s --out %s", rig.Binary(noc.t), r.Name, d.path("state"), filepath.Join(r.Dir, d.path("tls")))
		d.routers[r.Name] = r
		d.startAgent(r.Name)
	}
	return d
}

func (d *deployment) path(name string) string { return filepath.Join(d.folder, name) }

func (d *deployment) asAdmin(args ...string) []string {
	return append(args, "--server", "127.0.0.1:9339", "--tls-dir", d.path("state/admin"))
}

// startAgent runs an agent on sockets, unless $PATHPULSE_TEST_PACKET_PATH says otherwise. The kernel
// path's verifier and transmit clock are dear to emulate.
func (d *deployment) startAgent(name string) {
	r := d.routers[name]
	packetPath := cmp.Or(os.Getenv(packetPathVariable), "sockets")
	d.agents[name] = r.startLogged(d.path("log"), rig.Binary(r.t), "agent", "--name", name, "--state-dir", d.path("state"),
		"--listen", ":9339", "--tls-dir", d.path("tls"), "--nats", "tls://"+nocAddress+":4222", "--packet-path", packetPath)
}

// remove stops everything. The agents stop cleanly, and so leave nothing in their kernels.
func (d *deployment) remove() {
	d.watch.Kill()
	for _, agent := range d.agents {
		agent.Stop()
	}
	d.controller.Kill()
}

// try runs a command against the controller. That is dear to emulate, so it is not for polling.
func (d *deployment) try(args ...string) (string, error) {
	return d.noc.Run(d.noc.Command(rig.Binary(d.noc.t), d.asAdmin(args...)...))
}

func (d *deployment) apply(t *testing.T, intent string) {
	t.Helper()
	if out, err := d.try("apply", "--allow-removal", d.noc.WriteFile("changed.yaml", intent)); err != nil {
		t.Fatal(err, out)
	}
}

// show decodes the JSON of "pathpulse show".
func show[T any](t *testing.T, d *deployment, args ...string) (entries []T) {
	t.Helper()
	out, err := d.try(append([]string{"show", "-o", "json"}, args...)...)
	rig.Check(t, err)
	rig.Check(t, json.Unmarshal([]byte(out), &entries))
	return entries
}

// read returns one of the controller's lists, over a connection that stays open.
func read[T any](t *testing.T, d *deployment, list string) []T {
	t.Helper()
	entries, err := rig.ReadWholeList[T](d.client, "/network/"+list)
	rig.Check(t, err)
	return entries
}

// These are the entries of those lists.
type (
	nodeEntry struct {
		Name  string
		State struct {
			Found        bool
			Addresses    []string
			Disagreement string
			AgentStatus  string `json:"agent-status"`
			SyncStatus   string `json:"sync-status"`
		}
	}
	linkEntry struct {
		Name      string
		A, Z      linkEnd
		Incidents []string
		State     struct {
			Found                                 bool
			Status, Carrier, Detail, Disagreement string
			WatchedBy                             string `json:"watched-by"`
		}
	}
	linkEnd  struct{ Node, Interface, Address string }
	lspEntry struct {
		Name  string
		State pathState
		Paths []pathState
	}
	pathState struct {
		Name, Status, Detail string
		Route                struct {
			Source, Detail string
			Hops, Branches []string
			Moved          time.Time
			Previous       []struct {
				Index int
				Hops  []string
			}
		}
	}
)

// members returns an LSP's equal-cost paths, or else its one path.
func (l lspEntry) members() []pathState {
	if len(l.Paths) > 0 {
		return l.Paths
	}
	only := l.State
	only.Name = l.Name
	return []pathState{only}
}

// agentsAreReady returns an error until the controller hears every agent, and has configured it.
func (d *deployment) agentsAreReady(t *testing.T) error {
	t.Helper()
	for _, node := range read[nodeEntry](t, d, "nodes") {
		if _, runs := d.agents[node.Name]; runs && (node.State.AgentStatus != "connected" || node.State.SyncStatus != "in-sync") {
			return fmt.Errorf("the node %s is %+v", node.Name, node.State)
		}
	}
	return nil
}
