//go:build interop && linux

package vm

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// managedRouter is pe, whose controller and name server are only in its VRF mgmt. Its
// peer for BFD and BGP is in the default VRF.
type managedRouter struct {
	t             *testing.T
	pe, peer, noc router
	core, oob     link
	admin         *tls.Config
	controller    *rig.Client
	agent         *rig.Process
	// local reaches the agent at 127.0.0.1, from the default VRF.
	local *rig.Client
}

const controllerName = "controller.example.net"

func newManagedRouter(t *testing.T) *managedRouter {
	m := &managedRouter{t: t, pe: newRouter(t, "pe", 1), peer: newRouter(t, "peer", 2), noc: newRouter(t, "noc", 100)}
	m.core = connect(m.pe, m.peer)
	m.oob = newLink()
	rig.Connect(m.pe.Node, m.oob.String(), m.noc.Node, m.oob.String())
	m.oob.number(m.noc)
	m.pe.ownFolders("/run/cgroup2") // `ip vrf exec` mounts the control groups there.
	m.useNameServer(m.noc, m.oob.addr(m.noc))
	m.peer.StartAgent(m.routerConfig(m.peer, m.pe, 179, 1), "--packet-path", "sockets")

	intent := m.noc.WriteFile("network.yaml", fmt.Sprintf(`network: {nodes: [{name: pe, agent: "%s:9339"}]}`, m.oob.addr(m.pe)))
	controller := m.noc.Start(m.noc.Command(rig.Binary(t), "controller", "--intent", intent, "--state-dir", "state",
		"--listen", "127.0.0.1:9339", "--nats-listen", ":4222", "--web", "off"))
	controller.Await(func() (err error) {
		m.admin, err = loadIdentity(m.adminDir())
		return err
	})
	m.admin.ServerName = "127.0.0.1" // An agent's certificate has no other address.
	m.controller = m.noc.Dial("127.0.0.1:9339", m.admin)
	m.noc.sh("%s enrol agent pe --state-dir state --out %s/tls", rig.Binary(t), m.pe.Dir)
	return m
}

func (m *managedRouter) adminDir() string { return filepath.Join(m.noc.Dir, "state", "admin") }

// routerConfig has a BGP session in each family. Nothing listens on port 1, so the ports
// decide which end must dial.
func (m *managedRouter) routerConfig(r, far router, port4, port6 int) string {
	return config(
		"ip-sh: {sessions: {session: "+entries(fmt.Sprintf("interface: %v, dest-addr: %s", m.core, m.core.addr(far)))+"}}",
		fmt.Sprintf(`mpls: {bgp: {as: 65001, router-id: %s, listen-port: 179, neighbors: [{address: %s, port: %d}, {address: "%s", port: %d}]}}`,
			r.loopback(), m.core.addr(far), port4, m.core.addr6(far), port6))
}

// useNameServer starts one on a router, and makes it pe's. It gives noc's address for any name.
func (m *managedRouter) useNameServer(on router, address string) {
	var socket net.PacketConn
	rig.Check(m.t, on.Do(func() (err error) {
		socket, err = net.ListenPacket("udp", address+":53")
		return err
	}))
	m.t.Cleanup(func() { socket.Close() })
	go answerQueries(socket, netip.MustParseAddr(m.oob.addr(m.noc)))
	file := m.pe.WriteFile("resolv-"+address, "nameserver "+address+"\n")
	rig.Check(m.t, m.pe.Do(func() error { return unix.Mount(file, "/etc/resolv.conf", "", unix.MS_BIND, "") }))
}

func answerQueries(socket net.PacketConn, answer netip.Addr) {
	for buffer := make([]byte, 1500); ; {
		n, client, err := socket.ReadFrom(buffer)
		if err != nil {
			return
		}
		var message dnsmessage.Message
		if message.Unpack(buffer[:n]) != nil || len(message.Questions) != 1 {
			continue
		}
		message.Response = true
		message.Authoritative = true
		if q := message.Questions[0]; q.Type == dnsmessage.TypeA {
			message.Answers = []dnsmessage.Resource{{
				Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: &dnsmessage.AResource{A: answer.As4()},
			}}
		}
		if reply, err := message.Pack(); err == nil {
			_, _ = socket.WriteTo(reply, client) // The client asks again.
		}
	}
}

func (m *managedRouter) makeVRF() {
	m.t.Helper()
	m.pe.sh(`ip link add mgmt up type vrf table 10; ip link set %[1]v master mgmt; ip address add %[2]s/24 dev %[1]v`, m.oob, m.oob.addr(m.pe))
}

func (m *managedRouter) deleteVRF() {
	m.t.Helper()
	m.pe.sh("ip address flush dev %v; ip link delete mgmt", m.oob)
}

// start runs the agent under a wrapper, with further settings, and only the capabilities
// that its systemd unit grants. It returns the BFD session, once that is up.
func (m *managedRouter) start(wrapper, settings string) (watched, rig.Session) {
	m.t.Helper()
	m.pe.WriteFile("router.yaml", m.routerConfig(m.pe, m.peer, 1, 179))
	m.pe.WriteFile("agent.yaml", fmt.Sprintf(`{name: pe, state-dir: state, config: router.yaml, tls-dir: tls,
		listen: ":9339", netconf: ":8300", http: "%s:9341", nats: "tls://%s:4222", %s}`, m.oob.addr(m.pe), controllerName, settings))
	unit, err := os.ReadFile("../../deploy/pathpulse-agent.service")
	rig.Check(m.t, err)
	granted := regexp.MustCompile(`(?m)^CapabilityBoundingSet=(.*)`).FindSubmatch(unit)[1]
	capabilities := strings.NewReplacer("cap_", "+", " ", ",").Replace(strings.ToLower(string(granted)))
	m.pe.Sysctl("net/ipv4/ip_unprivileged_port_start", "179")
	m.agent = m.pe.Start(m.pe.Command("sh", "-c",
		fmt.Sprintf("exec %s setpriv --bounding-set=-all,%s %s agent --settings agent.yaml", wrapper, capabilities, rig.Binary(m.t))))

	m.local = m.pe.Dial("127.0.0.1:9339", m.admin)
	var list struct{ Session []rig.Session }
	m.agent.Await(func() error { return m.local.Read("/sessions", &list) })
	session := watched{m.t, m.local, list.Session[0].Name}
	return session, session.await(isUp)[0]
}

func (m *managedRouter) awaitHeard(heard bool) {
	m.t.Helper()
	m.agent.Await(func() error {
		var state struct {
			Agent string `json:"agent-status"`
			Sync  string `json:"sync-status"`
		}
		if err := m.controller.Read("/network/nodes[name=pe]/state", &state); err != nil {
			return err
		}
		if heard != (state.Agent == "connected") || heard && state.Sync != "in-sync" {
			return fmt.Errorf("to the controller, pe is %+v", state)
		}
		return nil
	})
}

// awaitManaged waits until NATS, gNMI, NETCONF and HTTP all work in the VRF.
func (m *managedRouter) awaitManaged() {
	m.t.Helper()
	m.awaitHeard(true)
	address := m.oob.addr(m.pe)
	client := m.noc.Dial(address+":9339", m.admin)
	m.agent.Await(func() error { return client.Read("/agent", new(any)) })
	m.agent.Await(func() error { return answers(m.noc, address+":8300", "", "SSH-2.0") })
	m.agent.Await(func() error { return answers(m.noc, address+":9341", "GET /healthz HTTP/1.0\r\n\r\n", "200 OK") })
}

// answers wants a text in the first line that a TCP server sends.
func answers(from router, addr, request, want string) error {
	var conn net.Conn
	if err := from.Do(func() (err error) {
		conn, err = net.DialTimeout("tcp", addr, rig.Patience)
		return err
	}); err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(rig.Patience)) // It fails only once closed.
	fmt.Fprint(conn, request)
	if line, err := bufio.NewReader(conn).ReadString('\n'); err != nil {
		return err
	} else if !strings.Contains(line, want) {
		return fmt.Errorf("%s answers %q", addr, line)
	}
	return nil
}

func (m *managedRouter) awaitBGP() {
	m.t.Helper()
	m.agent.Await(func() error {
		var bgp struct {
			Neighbors []struct{ Address, State string }
		}
		if err := m.local.Read("/agent/bgp", &bgp); err != nil {
			return err
		}
		if strings.Count(fmt.Sprint(bgp), "established") != 2 {
			return fmt.Errorf("BGP is %+v", bgp)
		}
		return nil
	})
}

func (m *managedRouter) awaitLog(text string) {
	m.t.Helper()
	m.agent.Await(func() error {
		if !strings.Contains(m.agent.Output(), text) {
			return fmt.Errorf("the agent has not logged %q", text)
		}
		return nil
	})
}

// checkClosedToTheCore wants the default VRF's other routers to be refused.
func (m *managedRouter) checkClosedToTheCore() {
	m.t.Helper()
	for _, address := range []string{m.core.addr(m.pe), m.core.addr6(m.pe)} {
		if err := answers(m.peer, net.JoinHostPort(address, "8300"), "", "SSH-2.0"); !errors.Is(err, unix.ECONNREFUSED) {
			m.t.Errorf("NETCONF at %s, in the default VRF: want it refused, got %v", address, err)
		}
	}
}

func TestManagementVRFMayComeLateAndBeMadeAgain(t *testing.T) {
	t.Parallel()
	m := newManagedRouter(t)
	session, up := m.start("", "management-vrf: mgmt, packet-path: sockets")
	const missing = `VRF \"mgmt\" does not exist`
	m.awaitLog(missing)
	m.awaitBGP()
	m.pe.doctor("agent --settings agent.yaml").want("management-vrf", "failed", `VRF "mgmt" does not exist`)
	if n := strings.Count(m.agent.Output(), missing); n != 1 {
		t.Errorf("the agent said %d times that the VRF is missing", n)
	}

	m.makeVRF()
	m.awaitManaged()
	m.checkClosedToTheCore()
	for _, server := range []string{"127.0.0.1:9339", "[::1]:9339"} {
		m.pe.sh("%s show sessions --server '%s' --tls-dir %s | grep -w up", rig.Binary(t), server, m.adminDir())
	}
	findings := m.pe.doctor("agent --settings agent.yaml")
	findings.want("management-vrf", "ok", "is up")
	findings.want("nats", "ok", "accepts this agent")
	for _, port := range []string{"listen", "netconf", "http"} {
		findings.want(port, "ok", "held by the running agent")
	}

	// This time the name server is a stub on the default VRF's loopback.
	m.deleteVRF()
	m.awaitLog("lost the connection to NATS")
	m.awaitHeard(false)
	m.useNameServer(m.pe, "127.0.0.53")
	m.makeVRF()
	m.awaitManaged()
	if n := strings.Count(m.agent.Output(), missing); n != 2 {
		t.Errorf("the VRF was missing twice, and the agent said so %d times", n)
	}
	session.holds(up)
}

func TestAgentUnderIPVRFExecKeepsOnlyManagementThere(t *testing.T) {
	t.Parallel()
	m := newManagedRouter(t)
	m.makeVRF()
	session, up := m.start("ip vrf exec mgmt", "")
	m.awaitManaged()
	m.awaitBGP()
	m.checkClosedToTheCore()

	m.deleteVRF()
	m.awaitHeard(false)
	m.makeVRF()
	m.awaitManaged()
	session.holds(up)
}

func TestManagementVRFThatCannotBeUsedIsExplained(t *testing.T) {
	t.Parallel()
	r := newRouter(t, "pe", 1)
	r.sh("ip link add mgmt up type vrf table 10; ip link add oob master mgmt type veth peer name far")
	agent := r.StartAgent(config(), "--management-vrf", "oob", "--packet-path", "sockets")
	if want := `interface \"oob\" is not a VRF: set management-vrf to \"mgmt\"`; !strings.Contains(agent.Output(), want) {
		t.Errorf("the agent has not logged %s", want)
	}

	// The loopback address is in the default VRF.
	args := "agent --name pe --state-dir other --packet-path sockets --management-vrf mgmt --http :9401 --listen " + r.loopback() + ":9400"
	findings := r.doctor(args)
	findings.want("listen", "failed", "use an address in the management VRF")
	findings.want("http", "ok", "is free")
	r.sh("ip link set mgmt down")
	r.doctor(args).want("management-vrf", "failed", "ip link set mgmt up")
}
