//go:build linux

package e2e

import (
	"context"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
)

var (
	seed = flag.Uint64("seed", 5880, "what TestChaos draws its faults from")
	soak = flag.Duration("soak", 0, "run TestChaos for this long, and check that nothing grows")
)

// chaosLab is a line, so a session's packets cross the same links both ways. An LSP is
// named after its ends, and each router starts one with either profile.
const chaosLab = `network:
  profiles:
    - {name: default, interval: 200ms, multiplier: 15}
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

const (
	// chaosSessions is both ends of ten LSPs and four links.
	chaosSessions  = 28
	loneController = "controller"
)

var (
	routers     = []string{"a", "b", "c", "d", "e"}
	controllers = []string{"controller1", "controller2", "controller3"}
	natsNodes   = []string{"nats1", "nats2", "nats3"}
)

// TestChaos harms a lab in rounds, and after each checks what is promised against what
// was done. Without -soak there is one round.
func TestChaos(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	t.Run("cluster", func(t *testing.T) {
		c := newChaos(newUser(t), chaosLab, "--ha")
		c.handOverAuthority()
		c.runRounds(c.clusterRound)
	})
	t.Run("embedded", func(t *testing.T) {
		if os.Geteuid() != 0 {
			rig.Lacking(t, "only root can give the controller a small disk")
		}
		c := newChaos(newUser(t), chaosLab+chaosWebhook)
		c.handOverAuthority()
		c.moveToSmallDisk()
		c.pages = c.listenForPages()
		c.runRounds(c.embeddedRound)
	})
}

func (c *chaos) clusterRound(round int) {
	s := drawStorm(c.random, round)
	for i := range s.dismissals {
		s.dismissals[i].leaver = c.hire()
	}
	var early []*leaver
	if round == 0 {
		early = []*leaver{c.hire(), c.hire()}
	}
	rejoin := c.loseAgent(s.lost)
	if round == 0 {
		c.loseLeader(kill, s.lost, early[0])
		c.loseLeader(isolate, s.lost, early[1])
		c.loseQuorum()
	}
	c.weather(s, rejoin)
	if round%3 == 1 { // The default run leaves this to the embedded controller, to save time.
		c.checkPromises()
		c.restartCutOffAgents()
	}
}

// embeddedRound has what needs a controller with a store of its own. The restore takes
// back all that was stored after the backup.
func (c *chaos) embeddedRound(int) {
	early, late, last := c.hire(), c.hire(), c.hire()
	b := c.backUp(early)
	steps := []func(){c.fillDisk, c.restartCutOffAgents, func() { c.dismiss(late, loneController) }}
	c.random.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
	for _, step := range steps {
		step()
		c.checkPromises()
	}
	c.restore(b, last)
}

func (c *chaos) runRounds(harmLab func(round int)) {
	c.history = openHistory(c.user, c.status())
	c.beside(routers, c.followConfig)
	used := usage{}
	for round, began := 0, time.Now(); round == 0 || time.Since(began) < *soak; round++ {
		c.ledger.beginRound()
		stop := c.beside(c.servers(), c.keepKnocking)
		harmLab(round)
		c.checkPromises()
		stop()
		if c.Failed() {
			return
		}
		if *soak > 0 && round > 0 { // The first warms up, and may kill any controller.
			used.sample(c)
		}
	}
	c.checkAllLeavers()
	c.Logf("seed %d: %s; %d leavers; %s", *seed, c.ledger.summary(), len(c.leavers.all()), c.history.summary())
	if *soak > 0 {
		used.judge(c.T, len(c.survivors()))
	}
}

// chaos is a lab, and all that is known of what happened in it.
type chaos struct {
	*user
	random      *rand.Rand // only for the test's own goroutine
	controllers []string
	hosts       map[string]labProcess
	adminDir    string
	clients     map[string]*gnmiclient.Client // of the controllers and the agents

	ledger  ledger
	history *eventHistory
	// stored has the generation that each revision of the intent brought.
	stored  map[uint64]generation
	configs map[string]*configTrail // by router
	leavers leavers
	// disk and pages are set if the controller is embedded.
	disk  string
	pages *pager
}

func newChaos(u *user, lab string, flags ...string) *chaos {
	// Client commands keep the revocation lists that they learn, and those outlast a lab.
	u.Cleanup(func() { u.check(os.RemoveAll(filepath.Join(u.home, "revoked"))) })
	u.up(append([]string{u.write("chaos.yaml", lab)}, flags...)...)
	status := u.status()
	c := &chaos{
		user: u, random: rand.New(rand.NewPCG(*seed, 0)), adminDir: status.tlsDir("admin"),
		hosts: map[string]labProcess{}, clients: map[string]*gnmiclient.Client{},
		stored: map[uint64]generation{1: 0}, configs: map[string]*configTrail{},
	}
	for _, controller := range status.Controllers {
		c.controllers = append(c.controllers, controller.Name)
	}
	for _, host := range status.hosts() {
		if c.hosts[host.Name] = host; host.GNMI != "" {
			client, err := clientctx.Context{Server: host.GNMI, TLSDir: c.adminDir}.Dial()
			u.check(err)
			u.Cleanup(client.Close)
			c.clients[host.Name] = client
		}
	}
	u.Cleanup(c.explainFailure)
	for _, router := range routers {
		c.configs[router] = new(configTrail)
	}
	return c
}

// servers are the hosts that serve gNMI.
func (c *chaos) servers() []string { return slices.Concat(c.controllers, routers) }

func (c *chaos) stateDir(host string) string {
	return filepath.Join(filepath.Dir(c.hosts[host].Log), "state")
}

// on returns the arguments that run pathpulse on a host of the lab.
func on(host string, args ...string) []string {
	return append([]string{"lab", "exec", host, "--", executable}, args...)
}

func between(random *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(random.Int64N(int64(most-least)))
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
	for _, name := range c.controllers {
		c.Logf("the log of %s ends:\n%s", name, lastLines(texts[name], 20))
	}
	c.Logf("with -seed=%d, the ledger ends:\n%s", *seed, lastLines(texts["ledger"], 300))
}

func lastLines(text string, n int) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "\n")
}
