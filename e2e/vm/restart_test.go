//go:build interop && linux

package vm

import (
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// startUnit runs pe1's agent as docs/install.md says. Besides what the controller gives it,
// it has an IP session with the bfdd of p.
func (n *ldpNetwork) startUnit(nats string) *rig.Process {
	n.t.Helper()
	n.systemd = n.pe1.bootSystemd()
	n.p.configure("bfd\npeer %s interface %v\nprofile slow", n.west.addr6(n.pe1), n.west)
	n.pe1.WriteFile("router.yaml", config(singleHop(fmt.Sprintf("interface: %v, dest-addr: %q", n.west, n.west.addr6(n.p)))))
	n.pe1.WriteFile("changes.yaml", fmt.Sprintf("name: pe1\nnats: %s\ntls-dir: /etc/pathpulse/tls\nconfig: /etc/pathpulse/router.yaml\n", nats))
	n.pe1.sh(`cat %s/agent.yaml changes.yaml >/etc/pathpulse/agent.yaml
		cp -r tls router.yaml /etc/pathpulse
		chown -R pathpulse: /etc/pathpulse/tls /etc/pathpulse/router.yaml`, quoted(deployFolder(n.t)))
	n.systemd.run("systemctl start %s", agentUnit)
	return n.systemd.Process
}

// awaitKernelPath waits until a router has all its sessions Up and in the kernel, and returns them.
func (n *ldpNetwork) awaitKernelPath(r router) (sessions []rig.Session) {
	n.t.Helper()
	// The ends of the links, of the mesh's LSPs, of "neighbour", and of the session with bfdd.
	want := map[router]int{n.pe1: 4, n.p: 3, n.pe2: 4}[r]
	rig.Eventually(n.t, func() error {
		sessions = readSessions(n.t, n.agents[r.Name])
		if len(sessions) != want || slices.ContainsFunc(sessions, not(isUpInKernel)) {
			return fmt.Errorf("%s does not have %d sessions up in the kernel: %+v", r.Name, want, sessions)
		}
		return nil
	})
	return sessions
}

// bfddPeer is what the bfdd of p knows of its session with the agent of pe1.
type bfddPeer struct {
	Peer, Status string
	RemoteID     uint32 `json:"remote-id"`
	Downs        int    `json:"session-down"`
}

func (n *ldpNetwork) bfddPeer() (peer bfddPeer) {
	n.t.Helper()
	name := fmt.Sprintf("bfd peer %s interface %v", n.west.addr6(n.pe1), n.west)
	n.p.show(name, &peer)
	n.p.show(name+" counters", &peer)
	return peer
}

func (n *ldpNetwork) bootID(r router) string {
	n.t.Helper()
	var state rig.AgentState
	rig.Check(n.t, n.agents[r.Name].Read("/agent", &state))
	return state.BootID
}

// restartsUnnoticed has systemd restart the agent of pe1.
func (n *ldpNetwork) restartsUnnoticed() {
	own, far := n.awaitKernelPath(n.pe1), n.awaitKernelPath(n.pe2)
	bfdd, incidents, bootID := n.bfddPeer(), n.incidents(), n.bootID(n.pe1)
	if bfdd.Status != "up" {
		n.t.Fatalf("bfdd has %+v", bfdd)
	}

	n.systemd.run("systemctl restart %s", agentUnit)
	n.systemd.Await(func() error { return n.agents[n.pe1.Name].Read("/agent", new(any)) })
	if n.bootID(n.pe1) == bootID {
		n.t.Fatal("the same agent still runs")
	}
	n.systemd.checkSandbox()
	adopted := n.awaitKernelPath(n.pe1)
	for _, was := range own {
		if !slices.ContainsFunc(adopted, func(s rig.Session) bool { return s.LocalDiscriminator == was.LocalDiscriminator }) {
			n.t.Errorf("%+v is not among the new agent's sessions: %+v", was, adopted)
		}
	}
	holdAll(n.t, n.agents[n.pe1.Name], adopted)
	holdAll(n.t, n.agents[n.pe2.Name], far)
	if now := n.bfddPeer(); now != bfdd {
		n.t.Errorf("bfdd has noticed: it had %+v, and has %+v", bfdd, now)
	}
	n.awaitCalm()
	if now := n.incidents(); len(now) != len(incidents) {
		n.t.Errorf("the controller has noticed: it had %+v, and has %+v", incidents, now)
	}
	if crashes := n.systemd.property("NRestarts"); crashes != "0" {
		n.t.Errorf("the agent has failed %s times", crashes)
	}
}

// tellsPeersOfAStop shows that the peers which a restart left alone do watch the agent.
func (n *ldpNetwork) tellsPeersOfAStop() {
	before := n.bfddPeer()
	n.systemd.run("systemctl stop %s", agentUnit)
	n.session(n.pe2, westward).await(isDown("peer-admin-down"))
	rig.Eventually(n.t, func() error {
		if now := n.bfddPeer(); now.Status == "up" || now.Downs == before.Downs {
			return fmt.Errorf("bfdd had %+v, and has %+v", before, now)
		}
		return nil
	})
	if result := n.systemd.property("Result"); result != "success" {
		n.t.Errorf("the unit has ended with %s", result)
	}
}
