//go:build interop && linux

package install

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func unitValue(t *testing.T, daemon, key string) string {
	t.Helper()
	unit := readFile(t, deployed("pathpulse-"+daemon+".service"))
	found := regexp.MustCompile(`(?m)^`+key+`=(.*)$`).FindAllStringSubmatch(unit, -1)
	if len(found) != 1 {
		t.Fatalf("the %s's unit sets %s %d times", daemon, key, len(found))
	}
	return found[0][1]
}

// startUnit runs a daemon's ExecStart with the settings that are shipped, and
// with the user, capabilities and state directory that its unit file names. It
// does not apply the rest of the unit's sandbox, which takes a running systemd.
func (m machine) startUnit(daemon string, environment ...string) *rig.Process {
	m.t.Helper()
	rig.Tool(m.t, "setpriv", "util-linux")
	rig.Tool(m.t, "systemd-sysusers", "systemd")
	value := func(key string) string { return unitValue(m.t, daemon, key) }
	only := func(key string) string {
		return strings.Join(append([]string{"-all"}, strings.Fields(strings.ReplaceAll(strings.ToLower(value(key)), "cap_", "+"))...), ",")
	}
	user, group := value("User"), value("Group")

	m.run("install", rig.Binary(m.t), "/usr/bin/pathpulse")
	m.run("install", "-D", "-m", "644", "-t", "/etc/pathpulse", deployed(daemon+".yaml"))
	m.run("systemd-sysusers", deployed("package/sysusers.conf"))
	m.run("install", "-d", "-o", user, "-g", group, "-m", value("StateDirectoryMode"), "/var/lib/"+value("StateDirectory"))

	args := append(slices.Clone(environment), "setpriv", "--reuid", user, "--regid", group, "--init-groups", "--no-new-privs", "--pdeathsig", "keep",
		"--bounding-set", only("CapabilityBoundingSet"), "--inh-caps", only("AmbientCapabilities"), "--ambient-caps", only("AmbientCapabilities"))
	cmd := m.command(append(args, strings.Fields(value("ExecStart"))...)...)
	cmd.Dir = "/"
	return m.Start(cmd)
}

// checkPrivileges checks that a process is not root's, and has these capabilities.
func checkPrivileges(t *testing.T, p *rig.Process, capabilities uint64) {
	t.Helper()
	status := readFile(t, fmt.Sprintf("/proc/%d/status", p.PID()))
	contains(t, status, "Name:\tpathpulse\n", fmt.Sprintf("CapEff:\t%016x\n", capabilities), fmt.Sprintf("CapBnd:\t%016x\n", capabilities))
	if strings.Contains(status, "Uid:\t0\t") {
		t.Errorf("it runs as root:\n%s", status)
	}
}

func TestAgentRunsBFDWithItsUnitsPrivileges(t *testing.T) {
	t.Parallel()
	m := newMachine(t, "pe1")
	peer := startPeer(t, m.Node)
	m.write("/etc/pathpulse/router.yaml", routerConfig(1, 2), 0o644)
	environment := []string{"PATHPULSE_AGENT_NAME=pe1", "PATHPULSE_AGENT_CONFIG=/etc/pathpulse/router.yaml", "PATHPULSE_AGENT_PACKET_PATH=auto", "PATHPULSE_AGENT_LEASE=10m"}
	agent := m.startUnit("agent", environment...)

	// The peer has an IP session, and the two ends that face the agent's LSP ends.
	peerIsUp := func() error {
		sessions := peer.Sessions()
		if len(sessions) != 3 {
			return fmt.Errorf("the peer has %d sessions", len(sessions))
		}
		return allUp(sessions)
	}
	agent.Await(peerIsUp)
	checkPrivileges(t, agent, 1<<unix.CAP_NET_RAW|1<<unix.CAP_NET_ADMIN|1<<unix.CAP_SYS_NICE|1<<unix.CAP_BPF|1<<unix.CAP_PERFMON)
	show := []string{"pathpulse", "show", "sessions", "--server", "127.0.0.1:9339", "--tls-dir", "/var/lib/pathpulse/agent/admin"}
	contains(t, m.run(show...), "outward")
	if niceness := m.run("sh", "-c", fmt.Sprintf("cut -d' ' -f19 /proc/%d/task/*/stat", agent.PID())); !strings.Contains(niceness, "-") {
		t.Errorf("no thread has priority: %q", niceness)
	}

	// With these privileges the sessions are in the kernel, and outlive the agent.
	allInKernel := func() error {
		out, err := m.Run(m.command(append(show, "--packet-path", "kernel", "-o", "json")...))
		var sessions []rig.Session
		if err = errors.Join(err, json.Unmarshal([]byte(out), &sessions)); err == nil && len(sessions) != 3 {
			return fmt.Errorf("in the kernel are only %+v", sessions)
		}
		return err
	}
	agent.Await(allInKernel)
	before := peer.Sessions()
	agent.Signal(unix.SignalNum(unitValue(t, "agent", "RestartKillSignal")))
	equal(t, "exit status for a restart", agent.Wait(), 0)
	agent = m.startUnit("agent", environment...)
	agent.Await(allInKernel)
	rig.Check(t, peerIsUp())
	for i, s := range peer.Sessions() {
		if was := before[i]; s.State != "up" || s.LocalDiscriminator != was.LocalDiscriminator || s.LastChange != was.LastChange {
			t.Errorf("the peer noticed the restart:\nwas %+v\nis  %+v", was, s)
		}
	}
	equal(t, "exit status", agent.Stop(), 0)
}

func TestControllerRunsWithItsUnitsPrivileges(t *testing.T) {
	t.Parallel()
	m := newMachine(t, "noc")
	controller := m.startUnit("controller")
	client := []string{"--server", "127.0.0.1:9339", "--tls-dir", "/var/lib/pathpulse/controller/admin"}
	controller.Await(func() error {
		_, err := m.Run(m.command(append([]string{"pathpulse", "show", "nodes"}, client...)...))
		return err
	})
	m.run(append([]string{"pathpulse", "apply", m.WriteFile("network.yaml", "network: {nodes: [{name: p1}]}")}, client...)...)
	checkPrivileges(t, controller, 0)
	equal(t, "exit status", controller.Stop(), 0)
}

// startPeer makes n router 1, and runs an agent on a new router 2 beside it.
func startPeer(t *testing.T, n *rig.Node, flags ...string) *rig.Agent {
	t.Helper()
	peer := rig.NewNode(t, "pe2")
	rig.Connect(n, "eth1", peer, "eth1")
	for i, router := range []*rig.Node{n, peer} {
		own, other := i+1, 2-i
		router.AddAddress("lo", fmt.Sprintf("192.0.2.%d/32", own))
		router.AddAddress("eth1", fmt.Sprintf("198.51.100.%d/24", own))
		router.AddRoute(fmt.Sprintf("192.0.2.%d/32", other), fmt.Sprintf("198.51.100.%d", other))
	}
	return peer.StartAgent(routerConfig(2, 1), flags...)
}

// routerConfig has an IP session to the other router, and an LSP each way.
func routerConfig(own, other int) string {
	return fmt.Sprintf(`
routing:
  control-plane-protocols:
    control-plane-protocol:
      - type: bfdv1
        name: main
        bfd:
          ip-sh:
            sessions:
              session:
                - {interface: eth1, dest-addr: 198.51.100.%[2]d}
          mpls:
            ingress-session:
              - {name: outward, fec: {ldp: 192.0.2.%[2]d/32}, labels: 1600%[2]d, next-hop: 198.51.100.%[2]d}
            egress-binding:
              - {name: inward, fec: {ldp: 192.0.2.%[1]d/32}, labels: 1600%[1]d}
`, own, other)
}
