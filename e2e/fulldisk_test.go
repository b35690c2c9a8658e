//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// pageLog is a webhook's server. It has the latest state of each incident.
type pageLog struct {
	mu        sync.Mutex
	incidents map[string]bus.Incident
}

func newPageLog(t *testing.T, n *rig.Node, addr string) *pageLog {
	p := &pageLog{incidents: map[string]bus.Incident{}}
	var l net.Listener
	rig.Check(t, n.Do(func() (err error) { l, err = net.Listen("tcp", addr); return err }))
	server := &http.Server{Handler: p, ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(l) }() // It ends with the test.
	t.Cleanup(func() { server.Close() })
	return p
}

func (p *pageLog) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	var in bus.Incident
	if json.NewDecoder(r.Body).Decode(&in) == nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.incidents[in.ID] = in
	}
}

// has fails unless the incidents that were posted are just these.
func (p *pageLog) has(want ...string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	var got []string
	for _, in := range p.incidents {
		got = append(got, fmt.Sprint(in.Status, " ", in.Kind, " ", in.Topic, in.Suspects))
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		return fmt.Errorf("the webhook has %q, want %q: %+v", got, want, p.incidents)
	}
	return nil
}

// readyz returns a check of the status that a server's /readyz answers with.
func readyz(n *rig.Node, want string) func() error {
	const addr = "127.0.0.1:9100"
	return func() error {
		var conn net.Conn
		if err := n.Do(func() (err error) { conn, err = net.Dial("tcp", addr); return err }); err != nil {
			return err
		}
		defer conn.Close()
		fmt.Fprint(conn, "GET /readyz HTTP/1.0\r\n\r\n")
		var protocol, status string
		if _, err := fmt.Fscan(conn, &protocol, &status); err != nil {
			return err
		}
		if status != want {
			return fmt.Errorf("/readyz answers %s, want %s", status, want)
		}
		return nil
	}
}

const twoRouters = `network:
  nodes:
    - {name: a, addresses: [192.0.2.1], agent: "203.0.113.1:9339"}
    - {name: b, addresses: [192.0.2.2], agent: "203.0.113.3:9339"}
  links:
    - {name: ab, a: {node: a, address: 198.51.100.0}, z: {node: b, address: 198.51.100.1}}
  profiles:
    - {name: default, interval: 300ms, multiplier: 10}
  lsps:
    - {name: a-b, from: a, to: b, hops: [ab], labels: "0"}
  webhooks:
    - {name: noc, url: "http://127.0.0.1:8080"}
`

func TestACutIsNamedAndPostedWhileTheControllersDiskIsFull(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	noc, a, b := rig.NewNode(t, "noc"), rig.NewNode(t, "a"), rig.NewNode(t, "b")
	wire := rig.NewWire(a, "eth0", b, "eth0")
	disk, pages := newSmallDisk(t, noc), newPageLog(t, noc, "127.0.0.1:8080")
	args := []string{"controller", "--state-dir", "disk/state", "--listen", ":9339", "--web", "off", "--http", "127.0.0.1:9100", "--intent", noc.WriteFile("intent.yaml", twoRouters)}
	controller := noc.Start(noc.Command(executable, args...))
	run := func(args ...string) (string, error) { return noc.Run(noc.Command(executable, args...)) }
	shows := func(want string, what ...string) func() error {
		return func() error {
			out, err := run(slices.Concat([]string{"show"}, what, []string{"-o", "json", "--server", "127.0.0.1:9339", "--tls-dir", "disk/state/admin"})...)
			if err == nil && !strings.Contains(out, want) {
				err = fmt.Errorf("%q is not in %s", want, out)
			}
			return err
		}
	}
	controller.Await(readyz(noc, "200"))

	for i, router := range []*rig.Node{a, b} {
		rig.Connect(noc, "to-"+router.Name, router, "mgmt")
		noc.AddAddress("to-"+router.Name, fmt.Sprintf("203.0.113.%d/31", 2*i))
		router.AddAddress("mgmt", fmt.Sprintf("203.0.113.%d/31", 2*i+1))
		router.AddAddress("eth0", fmt.Sprintf("198.51.100.%d/31", i))
		router.AddAddress("lo", fmt.Sprintf("192.0.2.%d/32", i+1))
		router.AddRoute(fmt.Sprintf("192.0.2.%d/32", 2-i), fmt.Sprintf("198.51.100.%d", 1-i))
		tls := filepath.Join(router.Dir, "tls")
		_, err := run("enrol", "agent", router.Name, "--state-dir", "disk/state", "--out", tls)
		rig.Check(t, err)
		router.Start(router.Command(executable, "agent", "--name", router.Name, "--state-dir", "state", "--listen", ":9339",
			"--tls-dir", tls, "--nats", fmt.Sprintf("tls://203.0.113.%d:4222", 2*i)))
	}
	controller.Await(shows(`"up"`, "lsps"))

	disk.fill()
	controller.Await(readyz(noc, "503"))
	wire.Cut()
	controller.Await(func() error { return pages.has("open link [ab]", "open monitor disk[]") })

	controller.Kill()
	wire.Heal()
	disk.free()
	controller = noc.Start(noc.Command(executable, args...))
	controller.Await(readyz(noc, "200"))
	controller.Await(func() error { return pages.has("closed link [ab]", "closed monitor disk[]") })
	controller.Await(shows(`"ab"`, "incidents", "--all"))
}
