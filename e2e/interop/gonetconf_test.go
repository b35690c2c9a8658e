//go:build interop && linux

package interop

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/Juniper/go-netconf/netconf"
	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// goNetconf is a session of Juniper's Go client, which speaks only base 1.0.
type goNetconf struct {
	*netconf.Session
	t *testing.T
}

// dialGoNetconf logs in to a node's agent, and takes only the host key that the
// agent has left in its state directory.
func dialGoNetconf(t *testing.T, n *rig.Node) goNetconf {
	t.Helper()
	var conn net.Conn
	rig.Check(t, n.Do(func() (err error) {
		conn, err = net.Dial("tcp", netconfAddr)
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	rig.Check(t, conn.SetDeadline(time.Now().Add(4*rig.Patience))) // The client would wait for ever.

	var hostKey ssh.PublicKey
	rig.Eventually(t, func() error {
		text, err := os.ReadFile(filepath.Join(n.Dir, "state", "ssh_host_key.pub"))
		if err == nil {
			hostKey, _, _, _, err = ssh.ParseAuthorizedKey(text)
		}
		return err
	})
	config := netconf.SSHConfigPassword("noc", "any")
	config.HostKeyCallback = ssh.FixedHostKey(hostKey)
	session, err := netconf.NewSSHSession(conn, config)
	rig.Check(t, err)
	return goNetconf{session, t}
}

func (c goNetconf) call(method netconf.RawMethod) string {
	c.t.Helper()
	reply, err := c.Exec(method)
	rig.Check(c.t, err)
	return reply.Data
}

func (c goNetconf) refused(method netconf.RawMethod, tag string) *netconf.RPCError {
	c.t.Helper()
	_, err := c.Exec(method)
	e, ok := errors.AsType[*netconf.RPCError](err)
	if !ok || e.Tag != tag {
		c.t.Fatalf("%s\ngave %#v, want %s", method, err, tag)
	}
	return e
}

func TestGoNetconfRunsAnAgent(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	peer := p.z.onLink(ipv4)
	a := netconfAgent(t, p.a, config{singleHop: []string{singleHop("eth0", peer, "")}})
	c, other := dialGoNetconf(t, p.a.Node), dialGoNetconf(t, p.a.Node)
	setMultiplier := func(value string) netconf.RawMethod {
		session := singleHopXML("<dest-addr>" + peer + "</dest-addr><local-multiplier>" + value + "</local-multiplier>")
		return netconf.RawMethod("<edit-config><target><candidate/></target>" + configElement(session) + "</edit-config>")
	}
	overGNMI := func() string {
		text, err := a.Get("/routing", gnmi.GetRequest_CONFIG)
		rig.Check(t, err)
		return strings.Join(strings.Fields(string(text)), "")
	}
	rig.Check(t, lacking(strings.Join(c.ServerCapabilities, " "), "netconf:base:1.0", "capability:candidate:1.0"))
	rig.Check(t, lacking(c.call(netconf.MethodGetConfig("running")), "<dest-addr>"+peer+"<"))
	rig.Check(t, lacking(c.call("<get><filter><absent/></filter></get>"), "<data/>"))

	c.call(netconf.MethodLock("candidate"))
	c.call(netconf.MethodLock("running"))
	rig.Check(t, lacking(other.refused(netconf.MethodLock("running"), "lock-denied").Info, "<session-id>"+strconv.Itoa(c.SessionID)+"<"))
	refusal(t, a.Apply(config{}.String()), "holds the lock")

	c.call(setMultiplier("7"))
	e := c.refused(setMultiplier("0"), "invalid-value")
	rig.Check(t, errors.Join(lacking(e.Path, "dest-addr='"+peer+"']/ietf-bfd-ip-sh:local-multiplier"), lacking(e.Message, "out of range")))
	if text := overGNMI(); strings.Contains(text, `"local-multiplier":7`) {
		t.Errorf("before the commit, gNMI has %s", text)
	}
	c.call("<commit/>")
	rig.Check(t, lacking(overGNMI(), `"local-multiplier":7`))
	rig.Check(t, lacking(other.call(netconf.MethodGetConfig("running")), "<local-multiplier>7<"))

	c.call(netconf.MethodUnlock("running"))
	c.call("<close-session/>")
	other.call(netconf.MethodLock("candidate"))
	a.apply(config{})
}
