//go:build interop && linux

package vm

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// network is routers that run FRR, the circuits between them, and the host noc, which has a LAN to
// each router's interface mgmt. It outlasts its cases, which break it and mend it in turn.
type network struct {
	// t is the case that is running.
	t        *testing.T
	igp      igp
	noc      router
	routers  map[string]*frrRouter
	circuits map[string]*circuit
	// spoilt says that a scenario has failed, and may have left FRR or the kernels in any state.
	spoilt bool
}

type frrRouter struct {
	router
	circuits []*circuit
	// daemons is empty while it has no power.
	daemons []*rig.Process
}

// circuit is a link with a /31. Its interface at each end is named for the router at the other.
type circuit struct {
	wire            *rig.Wire
	name            string
	number          int
	a, z            *frrRouter
	cost, usualCost int
	cut, unplugged  bool
}

func (c *circuit) farEnd(from *frrRouter) *frrRouter {
	if from == c.a {
		return c.z
	}
	return c.a
}

func (c *circuit) port(at *frrRouter) string { return "to-" + c.farEnd(at).Name }

func (c *circuit) address(at *frrRouter) string {
	if at == c.a {
		return fmt.Sprint("198.51.100.", 2*c.number)
	}
	return fmt.Sprint("198.51.100.", 2*c.number+1)
}

const nocAddress = "203.0.113.100"

func (r router) managementAddress() string { return fmt.Sprint("203.0.113.", r.number) }

// newNOC returns a host whose bridge is the management LAN of these routers.
func newNOC(t *testing.T, routers ...router) router {
	t.Helper()
	noc := newRouter(t, "noc", 100)
	noc.sh("ip link add lan up type bridge")
	noc.AddAddress("lan", nocAddress+"/24")
	for _, r := range routers {
		rig.Connect(noc.Node, "to-"+r.Name, r.Node, "mgmt")
		noc.sh("ip link set to-%s master lan", r.Name)
		r.AddAddress("mgmt", r.managementAddress()+"/24")
	}
	return noc
}

// newNetwork takes the cost of each circuit, by a name such as "pe1-p1". It does not wait for routes.
func newNetwork(t *testing.T, protocol igp, names []string, costs map[string]int) *network {
	t.Helper()
	n := &network{t: t, igp: protocol, routers: map[string]*frrRouter{}, circuits: map[string]*circuit{}}
	var managed []router
	for i, name := range names {
		r := newRouter(t, name, i+1)
		r.ownFolders("/etc/frr", "/run/frr")
		r.sh("touch /etc/frr/vtysh.conf; chown -R frr:frr /etc/frr /run/frr")
		n.routers[name] = &frrRouter{router: r}
		managed = append(managed, r)
	}
	n.noc = newNOC(t, managed...)
	for i, name := range slices.Sorted(maps.Keys(costs)) {
		a, z, _ := strings.Cut(name, "-")
		c := &circuit{name: name, number: i, a: n.routers[a], z: n.routers[z], cost: costs[name], usualCost: costs[name]}
		c.wire = rig.NewWire(c.a.Node, c.port(c.a), c.z.Node, c.port(c.z))
		for _, r := range []*frrRouter{c.a, c.z} {
			r.AddAddress(c.port(r), c.address(r)+"/31")
			r.switchLabels("lo", c.port(r))
			r.circuits = append(r.circuits, c)
		}
		n.circuits[name] = c
	}
	for _, name := range names {
		n.boot(n.routers[name])
	}
	return n
}

// boot starts FRR. The daemons read their own files, since vtysh is dear to emulate.
func (n *network) boot(r *frrRouter) {
	r.startDaemon("zebra", "")
	for daemon, config := range n.igp.configs(r) {
		r.startDaemon(daemon, config)
	}
}

func (r *frrRouter) startDaemon(daemon, config string) {
	r.t.Helper()
	file, socket := "/etc/frr/"+daemon+".conf", "/run/frr/"+daemon+".vty"
	rig.Check(r.t, r.Do(func() error { return os.WriteFile(file, []byte("hostname "+r.Name+"\n"+config), 0o644) }))
	rig.Check(r.t, r.Do(func() error { return os.RemoveAll(socket) }))
	p := r.startLogged("frr.log", rig.Tool(r.t, "/usr/lib/frr/"+daemon, "frr"),
		"--config_file", file, "--log", "stdout", "--log-level", "warnings", "--vty_port", "0")
	p.Await(func() error {
		return r.Do(func() error {
			_, err := os.Stat(socket)
			return err
		})
	})
	r.daemons = append(r.daemons, p)
}

// startLogged starts a program that appends its output to a file in the router's folder.
func (r router) startLogged(log, program string, args ...string) *rig.Process {
	r.t.Helper()
	file, err := os.OpenFile(filepath.Join(r.Dir, log), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	rig.Check(r.t, err)
	defer file.Close()
	cmd := r.Command(program, args...)
	cmd.Stdout, cmd.Stderr = file, file
	return r.Start(cmd)
}

// tell gives lines of config to one of FRR's daemons.
func (r *frrRouter) tell(daemon, config string) {
	r.t.Helper()
	r.sh("vtysh -d %s -c %s", daemon, quoted("configure\n"+strings.TrimSpace(config)))
}

// note logs a step of a case, with the time, to be set beside the daemons' logs.
func (n *network) note(format string, args ...any) {
	n.t.Helper()
	n.t.Log(time.Now().Format(clock), fmt.Sprintf(format, args...))
}

const clock = "15:04:05.000"

// cut drops all that crosses a circuit, and leaves its carrier up.
func (n *network) cut(name string) {
	n.t.Helper()
	n.note("cut %s", name)
	n.circuits[name].wire.Cut()
	n.circuits[name].cut = true
}

func (n *network) unplug(name string) {
	n.t.Helper()
	n.note("unplug %s", name)
	n.circuits[name].wire.Unplug()
	n.circuits[name].unplugged = true
}

// mend undoes cut and unplug.
func (n *network) mend(name string) {
	n.t.Helper()
	c := n.circuits[name]
	if !c.cut && !c.unplugged {
		return
	}
	n.note("mend %s", name)
	c.wire.Heal()
	c.wire.Plug()
	c.cut, c.unplugged = false, false
}

func (n *network) setCost(name string, cost int) {
	n.t.Helper()
	c := n.circuits[name]
	if c.cost == cost {
		return
	}
	n.note("give %s the cost %d", name, cost)
	for _, r := range []*frrRouter{c.a, c.z} {
		r.tell(n.igp.daemon, fmt.Sprintf("interface %s\n%s %d", c.port(r), n.igp.cost, cost))
	}
	c.cost = cost
}

// powerOff takes all of a router's ports down, and kills FRR. Its agent is left to the caller.
func (n *network) powerOff(name string) {
	n.t.Helper()
	r := n.routers[name]
	n.noc.sh("ip link set to-%s down", name)
	for _, c := range r.circuits {
		n.unplug(c.name)
	}
	for _, daemon := range r.daemons {
		daemon.Kill()
	}
	r.daemons = nil
	r.sh("ip nexthop flush")
	r.Sysctl("net/mpls/platform_labels", "0") // This empties the label table.
}

func (n *network) powerOn(name string) {
	n.t.Helper()
	r := n.routers[name]
	if len(r.daemons) > 0 {
		return
	}
	r.switchLabels()
	n.noc.sh("ip link set to-%s up", name)
	for _, c := range r.circuits {
		n.mend(c.name)
	}
	n.boot(r)
}

// restore undoes whatever the methods above have done.
func (n *network) restore() {
	n.t.Helper()
	for name := range n.routers {
		n.powerOn(name)
	}
	for name, c := range n.circuits {
		n.mend(name)
		n.setCost(name, c.usualCost)
	}
}

// rebootIfSpoilt starts all routers afresh.
func (n *network) rebootIfSpoilt() {
	n.t.Helper()
	if !n.spoilt {
		return
	}
	for name := range n.routers {
		n.powerOff(name)
	}
	n.restore()
	n.spoilt = false
}

// manageInBand leaves only one router on the management LAN, for good. noc reaches the others through it.
func (n *network) manageInBand(gateway string) {
	n.t.Helper()
	n.rebootIfSpoilt()
	for name, r := range n.routers {
		if name != gateway {
			r.sh("ip link del mgmt")
		}
	}
	n.routers[gateway].tell(n.igp.daemon, "interface mgmt\n"+n.igp.passive)
	n.noc.AddRoute("0.0.0.0/0", n.routers[gateway].managementAddress())
	for _, r := range n.routers {
		n.noc.reaches(r.loopback())
	}
}
