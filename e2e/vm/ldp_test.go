//go:build interop && linux

package vm

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// ldpNetwork is pe1 - p - pe2, with OSPF, LDP and BFD from FRR and an agent on
// each router. pe1 asks for explicit null, and the others for implicit null. The
// controller has a link of its own to each. systemd runs the agent of pe1.
type ldpNetwork struct {
	t                *testing.T
	pe1, p, pe2, noc router
	west, east       link
	controller       *rig.Client
	agents           map[string]*rig.Client
	systemd          systemd
}

const ldpIntent = `network:
  nodes:
    - {name: pe1, addresses: [192.0.2.1], agent: "%s:9339"}
    - {name: p, addresses: [192.0.2.2], agent: "%s:9339"}
    - {name: pe2, addresses: [192.0.2.3], agent: "%s:9339"}
  links:
    - {name: pe1-p, a: {node: pe1, address: %s}, z: {node: p, address: %s}}
    - {name: p-pe2, a: {node: p, address: %s}, z: {node: pe2, address: %s}}
  profiles:
    - {name: default, interval: 1s, multiplier: 5}
  meshes:
    - {name: core, nodes: [pe1, pe2]}
  lsps:
    - {name: neighbour, from: p, to: pe2}
`

// The LSPs of the mesh.
const eastward, westward = "core:pe1:pe2", "core:pe2:pe1"

func TestLDP(t *testing.T) {
	t.Parallel()
	n := &ldpNetwork{t: t, pe1: newRouter(t, "pe1", 1), p: newRouter(t, "p", 2), pe2: newRouter(t, "pe2", 3), noc: newRouter(t, "noc", 4)}
	n.west, n.east = connect(n.pe1, n.p), connect(n.p, n.pe2)
	n.route(n.pe1, "label local advertise explicit-null", n.west)
	n.route(n.p, "", n.west, n.east)
	n.route(n.pe2, "", n.east)
	// These share port 4784 with the answers of our egresses.
	const multihop = "bfd\npeer %s multihop local-address %s\nprofile slow"
	n.pe1.configure(multihop, n.east.addr(n.pe2), n.west.addr(n.pe1))
	n.pe2.configure(multihop, n.west.addr(n.pe1), n.east.addr(n.pe2))
	n.monitor()

	n.comesUpFromFECs()
	n.findsABrokenLabel()
	n.restartsUnnoticed()
	n.findsNoSegmentRouting()
	n.followsLDP()
	n.tellsPeersOfAStop()
}

func (n *ldpNetwork) route(r router, ldpOption string, links ...link) {
	n.t.Helper()
	var ospf, ldp string
	for _, l := range links {
		r.switchLabels(l.String())
		ospf += fmt.Sprintf(`interface %v
			ip ospf area 0
			ip ospf network point-to-point
			ip ospf hello-interval 1
			ip ospf dead-interval 40
			ip ospf bfd
			ip ospf bfd profile slow
			exit
			`, l)
		ldp += fmt.Sprintf("interface %v\nexit\n", l)
	}
	r.startFRR("bfdd", "ospfd", "ldpd")
	r.configure(`bfd
		profile slow
			detect-multiplier 10
			transmit-interval 1000
			receive-interval 1000
			exit
		exit
		interface lo
			ip ospf area 0
			exit
		%s
		router ospf
			ospf router-id %s
			timers throttle lsa all 100
			timers lsa min-arrival 50
			exit
		mpls ldp
			router-id %[2]s
			discovery hello interval 1
			address-family ipv4
				discovery transport-address %[2]s
				%s
				%s`, ospf, r.loopback(), ldpOption, ldp)
}

func (n *ldpNetwork) pathpulse(args ...string) string {
	n.t.Helper()
	out, err := n.noc.Run(n.noc.Command(rig.Binary(n.t), args...))
	if err != nil {
		n.t.Fatal(err, out)
	}
	return out
}

// monitor starts the controller and the agents, with TLS as in production.
func (n *ldpNetwork) monitor() {
	n.t.Helper()
	routers := []router{n.pe1, n.p, n.pe2}
	var management []link
	for _, r := range routers {
		management = append(management, connect(n.noc, r))
	}
	intent := n.noc.WriteFile("network.yaml", fmt.Sprintf(ldpIntent,
		management[0].addr(n.pe1), management[1].addr(n.p), management[2].addr(n.pe2),
		n.west.addr(n.pe1), n.west.addr(n.p), n.east.addr(n.p), n.east.addr(n.pe2)))
	controller := n.noc.Start(n.noc.Command(rig.Binary(n.t), "controller", "--intent", intent, "--state-dir", "state",
		"--listen", "127.0.0.1:9339", "--nats-listen", ":4222", "--web", "off"))
	var admin *tls.Config
	controller.Await(func() (err error) {
		admin, err = loadIdentity(filepath.Join(n.noc.Dir, "state", "admin"))
		return err
	})
	n.controller, n.agents = n.noc.Dial("127.0.0.1:9339", admin), map[string]*rig.Client{}

	processes := map[*rig.Client]*rig.Process{n.controller: controller}
	for i, r := range routers {
		n.pathpulse("enrol", "agent", r.Name, "--state-dir", "state", "--out", filepath.Join(r.Dir, "tls"))
		n.agents[r.Name] = r.Dial("127.0.0.1:9339", admin)
		nats := "tls://" + management[i].addr(n.noc) + ":4222"
		if r == n.pe1 {
			processes[n.agents[r.Name]] = n.startUnit(nats)
			continue
		}
		processes[n.agents[r.Name]] = r.Start(r.Command(rig.Binary(n.t), "agent", "--name", r.Name, "--state-dir", "state",
			"--listen", ":9339", "--tls-dir", "tls", "--nats", nats))
	}
	for client, process := range processes {
		process.Await(func() error { return client.Read("/sessions", new(any)) })
	}
}

func loadIdentity(dir string) (*tls.Config, error) {
	own, ownErr := tls.LoadX509KeyPair(filepath.Join(dir, "tls.crt"), filepath.Join(dir, "tls.key"))
	authority, err := os.ReadFile(filepath.Join(dir, "ca.crt"))
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(authority) {
		err = errors.Join(err, errors.New("there is no authority"))
	}
	return &tls.Config{Certificates: []tls.Certificate{own}, RootCAs: roots}, errors.Join(ownErr, err)
}

func (n *ldpNetwork) session(at router, name string) watched {
	return watched{n.t, n.agents[at.Name], name}
}

// label waits until LDP has given a router's route a label.
func (n *ldpNetwork) label(from, to router) (label string) {
	n.t.Helper()
	rig.Eventually(n.t, func() (err error) {
		label, err = from.pushes(to)
		return err
	})
	return label
}

// incidents returns the controller's incidents, the closed ones too.
func (n *ldpNetwork) incidents() []incident {
	n.t.Helper()
	all, err := rig.ReadList[incident](n.controller, "/network/incidents")
	rig.Check(n.t, err)
	return all
}

// awaitIncidents waits until the controller's open incidents meet a condition.
func (n *ldpNetwork) awaitIncidents(good func(open []incident) bool) {
	n.t.Helper()
	var last string
	rig.Eventually(n.t, func() error {
		open := slices.DeleteFunc(n.incidents(), func(i incident) bool { return i.Status != "open" })
		if now := fmt.Sprintf("%+v", open); now != last {
			last = now
			n.t.Log("open incidents:", now)
		}
		if !good(open) {
			return errors.New("the open incidents are not those expected")
		}
		return nil
	})
}

// awaitCalm waits until the controller has every LSP up, and no incident open.
func (n *ldpNetwork) awaitCalm() {
	n.t.Helper()
	for _, name := range []string{eastward, westward, "neighbour"} {
		rig.Eventually(n.t, func() error {
			var state struct{ Status, Detail string }
			rig.Check(n.t, n.controller.Read("/network/lsps[name="+name+"]/state", &state))
			if state.Status != "up" {
				return fmt.Errorf("%s is %+v", name, state)
			}
			return nil
		})
	}
	n.awaitIncidents(func(open []incident) bool { return len(open) == 0 })
}

type hop struct {
	Node, Labels string
	ReturnCode   int `json:"return-code"`
}

// trace returns who answers "pathpulse trace", and whether it reached the egress.
func (n *ldpNetwork) trace(name string, maxTTL int) (hops []hop, ok bool) {
	n.t.Helper()
	out, err := n.noc.Run(n.noc.Command(rig.Binary(n.t), "trace", name, "-o", "json", "--timeout", "20s", "--max-ttl", fmt.Sprint(maxTTL),
		"--server", "127.0.0.1:9339", "--tls-dir", "state/admin"))
	var result struct{ Answers []hop }
	if jsonErr := json.Unmarshal([]byte(out), &result); jsonErr != nil {
		n.t.Fatal(err, jsonErr, out)
	}
	return result.Answers, err == nil
}

func (n *ldpNetwork) comesUpFromFECs() {
	east, west := n.label(n.pe1, n.pe2), n.label(n.pe2, n.pe1)
	n.session(n.pe1, eastward).await(isUpBy(east, n.west, n.west.addr(n.p)))
	n.session(n.pe2, westward).await(isUpBy(west, n.east, n.east.addr(n.p)))
	n.session(n.p, "neighbour").await(isUpBy("implicit-null", n.east, n.east.addr(n.pe2)))
	if entry := n.p.sh("ip -M route show %s", west); !strings.Contains(entry, "as to 0 ") {
		n.t.Errorf("p does not swap to explicit null: %s", entry)
	}
	if entry := n.p.sh("ip -M route show %s", east); !strings.HasPrefix(entry, east+" via ") {
		n.t.Errorf("p does not pop: %s", entry)
	}
	n.awaitCalm()

	want := []hop{{"p", west, codeSwitched}, {"pe1", "0", codeEgress}}
	if hops, ok := n.trace(westward, 3); !ok || !slices.Equal(hops, want) {
		n.t.Errorf("the trace is %+v, not %+v", hops, want)
	}
}

// findsABrokenLabel takes an entry out of p's kernel behind FRR's back.
func (n *ldpNetwork) findsABrokenLabel() {
	label := n.label(n.pe1, n.pe2)
	rig.Eventually(n.t, n.unhealthy)
	rig.Eventually(n.t, func() error {
		_, err := n.controller.Get("/network/lsps[name="+eastward+"]/state/learned-hops", gnmi.GetRequest_STATE)
		return err
	})
	for _, r := range []router{n.pe1, n.p, n.pe2} {
		n.awaitKernelPath(r)
	}
	earlier := n.incidents()
	n.p.sh("ip -M route del %s", label)
	n.awaitIncidents(func(open []incident) bool {
		// The answers of the westward session are routed into the broken LSP, and open no other.
		return len(open) == 1 && open[0].Kind == "routing" && slices.Equal(open[0].LSPs, []string{eastward}) && slices.Equal(open[0].Suspects, []string{"p"})
	})
	want := []hop{{"p", label, codeNoLabelEntry}}
	if hops, ok := n.trace(eastward, 1); ok || !slices.Equal(hops, want) {
		n.t.Errorf("the trace is %+v, not %+v", hops, want)
	}
	rig.Check(n.t, n.unhealthy())
	n.pe1.reaches(n.east.addr(n.pe2))

	n.p.sh("ip -M route add %s via inet %s proto ldp", label, n.east.addr(n.pe2))
	n.awaitCalm()
	if now := n.incidents(); len(now) != len(earlier)+1 {
		n.t.Errorf("the label has not made just one incident: there were %+v, and are %+v", earlier, now)
	}
}

// findsNoSegmentRouting asks for an SR LSP, which this network does not have.
func (n *ldpNetwork) findsNoSegmentRouting() {
	apply := func(file string) {
		n.pathpulse("apply", file, "--server", "127.0.0.1:9339", "--tls-dir", "state/admin")
	}
	n.noc.sh("cp network.yaml sr.yaml; echo '    - {name: sr, from: pe1, to: pe2, fec: {sr-prefix: {prefix: %s/32}}}' >>sr.yaml", n.pe2.loopback())
	apply("sr.yaml")
	n.awaitIncidents(func(open []incident) bool {
		return len(open) == 1 && open[0].Kind == "misforwarding" && slices.Equal(open[0].LSPs, []string{"sr"}) && slices.Equal(open[0].Suspects, []string{"pe1"})
	})
	apply("network.yaml")
	n.awaitCalm()
}

// unhealthy returns what FRR itself finds wrong with its LDP and BFD sessions.
func (n *ldpNetwork) unhealthy() error {
	n.t.Helper()
	var ldp struct{ Neighbors []struct{ State string } }
	n.p.show("mpls ldp neighbor", &ldp)
	if len(ldp.Neighbors) != 2 || ldp.Neighbors[0].State != "OPERATIONAL" || ldp.Neighbors[1].State != "OPERATIONAL" {
		return fmt.Errorf("the LDP neighbours of p are %+v", ldp.Neighbors)
	}
	for _, r := range []router{n.pe1, n.pe2} {
		var bfd []struct{ Peer, Status string }
		r.show("bfd peers", &bfd)
		if len(bfd) != 2 || bfd[0].Status != "up" || bfd[1].Status != "up" {
			return fmt.Errorf("the peers of bfdd on %s are %+v", r.Name, bfd)
		}
	}
	return nil
}

// followsLDP has p withdraw its label for pe2, and later hand out another.
func (n *ldpNetwork) followsLDP() {
	const allocate = "mpls ldp\naddress-family ipv4\n%slabel local allocate for not-pe2"
	session, old := n.session(n.pe1, eastward), n.label(n.pe1, n.pe2)
	n.p.configure("access-list not-pe2 deny %s/32\naccess-list not-pe2 permit any\n"+allocate, n.pe2.loopback(), "")
	session.await(isDown("no-label"))
	n.pe1.reaches(n.pe2.loopback())
	session.stays(isDown("no-label"))
	n.awaitIncidents(func(open []incident) bool {
		return len(open) == 1 && open[0].Kind == "routing" && slices.Contains(open[0].LSPs, eastward)
	})

	n.p.configure(allocate, "no ")
	// FRR 8.4 advertises the new label, but installs it only once its sessions restart.
	n.p.sh("vtysh -c 'clear mpls ldp neighbor'")
	fresh := n.label(n.pe1, n.pe2)
	if fresh == old {
		n.t.Fatalf("ldpd has handed out %s again", old)
	}
	session.await(isUpBy(fresh, n.west, n.west.addr(n.p)))
	n.awaitCalm()
}
