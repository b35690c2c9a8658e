//go:build linux

package e2e

import (
	"context"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/clientctx"
	"github.com/pathpulse/pathpulse/internal/gnmiclient"
)

var (
	seed = flag.Uint64("seed", 5880, "what TestChaos draws its faults from")
	soak = flag.Duration("soak", 0, "run TestChaos for this long, and check that nothing grows")
)

// chaosLab is a line, so a session's packets cross the same links both ways. An LSP is
// named after its ends, and each router starts one with either profile.
const chaosLab = `network:
  profiles:
    - {name: one, interval: 200ms, multiplier: 15, verify-interval: 1000s}
    - {name: two, interval: 200ms, multiplier: 15, verify-interval: 1000s}
  nodes: [{name: a}, {name: b}, {name: c}, {name: d}, {name: e}]
  links:
    - {name: a-b, a: {node: a}, z: {node: b}}
    - {name: b-c, a: {node: b}, z: {node: c}}
    - {name: c-d, a: {node: c}, z: {node: d}}
    - {name: d-e, a: {node: d}, z: {node: e}}
  lsps:
    - {name: ab, from: a, to: b, profile: one}
    - {name: ae, from: a, to: e, profile: two}
    - {name: ba, from: b, to: a, profile: one}
    - {name: bc, from: b, to: c, profile: two}
    - {name: cb, from: c, to: b, profile: one}
    - {name: cd, from: c, to: d, profile: two}
    - {name: dc, from: d, to: c, profile: one}
    - {name: de, from: d, to: e, profile: two}
    - {name: ed, from: e, to: d, profile: one}
    - {name: ea, from: e, to: a, profile: two}
`

const chaosSessions = 20

var (
	routers     = []string{"a", "b", "c", "d", "e"}
	controllers = []string{"controller1", "controller2", "controller3"}
	natsNodes   = []string{"nats1", "nats2", "nats3"}
)

// TestChaos harms a cluster in rounds, and after each checks what is promised against
// what was done. Without -soak there is one round.
func TestChaos(t *testing.T) {
	skipInSecondPass(t)
	c := startChaos(newUser(t))
	random := rand.New(rand.NewPCG(*seed, 0))
	used := usage{}
	for round, began := 0, time.Now(); round == 0 || time.Since(began) < *soak; round++ {
		c.ledger.beginRound()
		s := drawStorm(random, round)
		rejoin := c.loseAgent(s.lost)
		if round == 0 {
			c.loseLeader(kill, s.lost)
			c.loseLeader(isolate, s.lost)
			c.loseQuorum()
		}
		c.weather(s, rejoin)
		c.checkPromises()
		if t.Failed() {
			return
		}
		if *soak > 0 && round > 0 { // The first warms up, and may kill any controller.
			used.sample(c)
		}
	}
	t.Logf("seed %d: %s; %s", *seed, c.ledger.summary(), c.history.summary())
	if *soak > 0 {
		used.judge(t)
	}
}

// skipInSecondPass is for a test of the cluster or of storage, which CI need not run on each packet path.
func skipInSecondPass(t *testing.T) {
	if os.Getenv("PATHPULSE_TEST_PACKET_PATH") == "sockets" {
		t.Skip("this runs once, without PATHPULSE_TEST_PACKET_PATH=sockets")
	}
}

// chaos is a lab with a cluster, and all that is known of what happened in it.
type chaos struct {
	*user
	hosts   map[string]labProcess
	clients map[string]*gnmiclient.Client // of the controllers and the agents

	ledger  ledger
	history *eventHistory
	// stored has the generation that each revision of the intent brought.
	stored  map[uint64]generation
	configs map[string]*configTrail // by router
}

func startChaos(u *user) *chaos {
	u.up(u.write("chaos.yaml", chaosLab), "--ha")
	c := &chaos{
		user: u, hosts: map[string]labProcess{}, clients: map[string]*gnmiclient.Client{},
		stored: map[uint64]generation{1: 0}, configs: map[string]*configTrail{},
	}
	status := u.status()
	for _, host := range status.hosts() {
		if c.hosts[host.Name] = host; host.GNMI != "" {
			client, err := clientctx.Context{Server: host.GNMI, TLSDir: status.tlsDir("admin")}.Dial()
			u.check(err)
			u.Cleanup(client.Close)
			c.clients[host.Name] = client
		}
	}
	u.Cleanup(c.explainFailure)
	c.history = openHistory(u, status)
	for _, router := range routers {
		c.configs[router] = new(configTrail)
	}
	c.beside(routers, c.followConfig)
	return c
}

// beside runs a task for each host, until it is stopped or the test ends.
func (c *chaos) beside(hosts []string, task func(ctx context.Context, host string)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var tasks sync.WaitGroup
	for _, host := range hosts {
		tasks.Go(func() { task(ctx, host) })
	}
	stop = func() { cancel(); tasks.Wait() }
	c.Cleanup(stop)
	return stop
}

// rest reports whether ctx has lasted that long.
func rest(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// explainFailure prints the ledger and the servers' last words. With -artifacts, the
// whole of those and of the agents' logs is kept, after a success too.
func (c *chaos) explainFailure() {
	texts := map[string]string{"ledger": c.ledger.String()}
	for name, host := range c.hosts {
		log, _ := os.ReadFile(host.Log) // What is there will have to do.
		texts[name] = string(log)
	}
	for name, text := range texts {
		c.check(os.WriteFile(filepath.Join(c.ArtifactDir(), name+".log"), []byte(text), 0o644))
	}
	if !c.Failed() {
		return
	}
	for _, name := range controllers {
		c.Logf("the log of %s ends:\n%s", name, lastLines(texts[name], 20))
	}
	c.Logf("with -seed=%d, the ledger ends:\n%s", *seed, lastLines(texts["ledger"], 300))
}

func lastLines(text string, n int) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "\n")
}
