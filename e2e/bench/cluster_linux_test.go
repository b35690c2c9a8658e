//go:build bench

package bench

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// clusterLab is the demo lab with --ha.
type clusterLab struct {
	b           *testing.B
	host        *rig.Node
	lab         control.Client
	controllers []control.Controller
	clients     map[string]*rig.Client
}

func startClusterLab(b *testing.B) *clusterLab {
	l := &clusterLab{b: b, host: rig.NewNode(b, "host"), clients: map[string]*rig.Client{}}
	l.lab = control.Client{Dir: filepath.Join(l.host.Dir, "home", "lab")}
	_, err := l.run("lab", "up", "--ha", "--detach")
	rig.Check(b, err)
	b.Cleanup(func() {
		_, err := l.run("lab", "down")
		rig.Check(b, err)
	})
	status, err := l.lab.Status(b.Context())
	rig.Check(b, err)
	admin, err := pki.Load(status.Credentials[0].Dir)
	rig.Check(b, err)
	l.controllers = status.Controllers
	for _, c := range status.Controllers {
		l.clients[c.Name] = l.host.Dial(c.GNMI, admin.ClientTLS(pki.IsServer))
	}
	for _, n := range status.Nodes {
		l.clients[n.Name] = l.host.Dial(n.GNMI, admin.ClientTLS(pki.IsServer))
	}
	return l
}

func (l *clusterLab) run(args ...string) (string, error) {
	return l.host.Run(l.host.Command(rig.Binary(l.b), args...))
}

func (l *clusterLab) do(op control.Op, node string) {
	_, err := l.lab.Do(l.b.Context(), control.Request{Op: op, Node: node})
	rig.Check(l.b, err)
}

// settle waits for a whole cluster, and then for a random moment between two heartbeats.
func (l *clusterLab) settle() (leader, standby string) {
	for _, c := range l.controllers {
		rig.Eventually(l.b, func() error {
			out, err := l.run("show", "controllers", "-o", "json", "--server", c.GNMI)
			var members []struct{ Name, Role string }
			if err != nil || json.Unmarshal([]byte(out), &members) != nil {
				return fmt.Errorf("%s shows %q: %w", c.Name, out, err)
			}
			roles := map[string][]string{}
			for _, m := range members {
				roles[m.Role] = append(roles[m.Role], m.Name)
			}
			if len(roles["leader"]) != 1 || len(roles["standby"]) != len(l.controllers)-1 {
				return fmt.Errorf("%s shows %v", c.Name, roles)
			}
			leader, standby = roles["leader"][0], roles["standby"][0]
			return nil
		})
	}
	time.Sleep(2*time.Second + rand.N(time.Second))
	return leader, standby
}

func (l *clusterLab) report(took []time.Duration, unit string, target float64) {
	l.b.Logf("%s: of %d, least %v, median %v", unit, len(took), slices.Min(took), percentile(took, 50))
	report(l.b, slices.Max(took).Seconds(), unit, target)
	l.b.ReportMetric(0, "ns/op")
}

// BenchmarkTakeover loses the leader, and at once commits through a standby. The time
// runs from the request to the lab until a router has that commit.
func BenchmarkTakeover(b *testing.B) {
	const (
		times  = 10
		pushed = "/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=controller]/bfd/mpls/ingress-session[name=pe1-pe3]/verify-interval"
	)
	l, seconds := startClusterLab(b), 100
	for _, loss := range []struct {
		unit       string
		lose, mend control.Op
	}{{"killed-max-s", control.OpStop, control.OpStart}, {"cut-off-max-s", control.OpIsolate, control.OpRejoin}} {
		var took []time.Duration
		for range times {
			leader, standby := l.settle()
			seconds++
			started := time.Now()
			l.do(loss.lose, leader)
			rig.Check(b, l.clients[standby].Update("/network/profiles[name=default]/verify-interval", fmt.Sprintf(`"%ds"`, seconds)))
			rig.Eventually(b, func() error {
				has, err := l.clients["pe1"].Get(pushed, gnmi.GetRequest_CONFIG)
				if err == nil && string(has) != fmt.Sprint(seconds) {
					err = fmt.Errorf("pe1 verifies every %s s, and not every %d", has, seconds)
				}
				return err
			})
			took = append(took, time.Since(started))
			l.do(loss.mend, leader)
		}
		l.report(took, loss.unit, 10)
	}
}

// BenchmarkCutOffToStale takes an agent off the management network. The time runs from
// the request to the lab until every controller shows all its sessions as stale.
func BenchmarkCutOffToStale(b *testing.B) {
	const times, router = 10, "pe1"
	l := startClusterLab(b)
	awaitAll := func(state string) {
		for _, c := range l.controllers {
			rig.Eventually(b, func() error {
				sessions, err := rig.ReadList[rig.Session](l.clients[c.Name], "/sessions/session")
				sessions = slices.DeleteFunc(sessions, func(s rig.Session) bool { return s.Node != router })
				if err == nil && (len(sessions) == 0 || slices.ContainsFunc(sessions, func(s rig.Session) bool { return s.State != state })) {
					err = fmt.Errorf("%s does not show every session of %s as %s: %+v", c.Name, router, state, sessions)
				}
				return err
			})
		}
	}
	var took []time.Duration
	for range times {
		awaitAll("up")
		l.settle()
		started := time.Now()
		l.do(control.OpIsolate, router)
		awaitAll("stale")
		took = append(took, time.Since(started))
		l.do(control.OpRejoin, router)
	}
	l.report(took, "stale-max-s", 5)
}
