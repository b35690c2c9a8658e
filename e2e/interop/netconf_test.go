//go:build interop && linux

package interop

import (
	"encoding/json"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const netconfAddr = "127.0.0.1:830"

func netconfAgent(t *testing.T, r router, c config) agent {
	t.Helper()
	return agent{r.StartAgent(c.String(), "--netconf", netconfAddr, "--yang-dir", standardModules(t)), t}
}

func anyLogin(t *testing.T, n *rig.Node) *ncclient {
	return startNcclient(t, n, kwargs{"host": "127.0.0.1", "username": "noc", "password": "any", "hostkey_verify": false})
}

// inBFD puts XML in the bfd container of an agent's config, with prefixes of the
// client's own choosing.
func inBFD(content string) string {
	return `<routing xmlns="urn:ietf:params:xml:ns:yang:ietf-routing"><control-plane-protocols><control-plane-protocol>` +
		`<type xmlns:b="urn:ietf:params:xml:ns:yang:ietf-bfd-types">b:bfdv1</type><name>main</name>` +
		`<bfd xmlns="urn:ietf:params:xml:ns:yang:ietf-bfd">` + content + `</bfd></control-plane-protocol></control-plane-protocols></routing>`
}

func singleHopXML(content string) string {
	return inBFD(`<ip-sh xmlns="urn:ietf:params:xml:ns:yang:ietf-bfd-ip-sh"><sessions><session><interface>eth0</interface>` + content + `</session></sessions></ip-sh>`)
}

func TestNcclientRunsAnAgent(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	a := netconfAgent(t, p.a, everyKind(p.a, p.z, ipv4))
	c, listener := anyLogin(t, p.a.Node), anyLogin(t, p.a.Node)
	c.learnModel()
	listener.model = c.model
	listener.call("create_subscription", nil)
	startAgent(t, p.z, everyKind(p.z, p.a, ipv4))
	sessions := a.await(kinds, isUp)
	rig.Check(t, lacking(c.lintAll(), "<session-running>", "lsp-ingress", "<netconf-state"))
	listener.awaitNotification("<singlehop-notification", "<new-state>up<")
	p.cut()
	listener.awaitNotification("<mpls-notification", "<new-state>down<")
	p.heal()
	a.await(kinds, isUp)

	// What get-config gives with every default is the same config.
	whole := c.call("get_config", kwargs{"source": "running", "with_defaults": "report-all"}).Data
	c.call("edit_config", kwargs{"target": "running", "config": configElement(whole), "default_operation": "replace"})
	a.await(kinds, isUp)

	for _, s := range sessions {
		for op, words := range map[string]string{"ping": "<count>1</count>", "traceroute": ""} {
			if s.Kind != "lsp-ingress" {
				continue
			}
			request := "<" + op + ` xmlns="urn:pathpulse:yang:pathpulse-operations"><name>` + s.Name + "</name>" + words + "</" + op + ">"
			reply := c.call("dispatch", kwargs{"rpc_command": request}).XML
			rig.Check(t, lacking(reply, "<return-code>3<", "<egress/>"))
			rig.Check(t, c.lint("nc-reply", reply, `<rpc message-id="1" xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">`+request+"</rpc>"))
		}
	}
}

func TestAnUnconfirmedCommitDoesNotSurviveACrash(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	a := netconfAgent(t, p.a, config{singleHop: []string{singleHop("eth0", p.z.onLink(ipv4), "")}})
	c := anyLogin(t, p.a.Node)
	c.call("lock", kwargs{"target": "candidate"})
	c.call("edit_config", kwargs{"target": "candidate", "config": configElement(singleHopXML("<dest-addr>198.51.100.9</dest-addr>"))})
	c.call("validate", kwargs{"source": "candidate"})
	c.call("commit", kwargs{"confirmed": true, "persist": "token"})
	anyState := func(rig.Session) bool { return true }
	a.await(2, anyState)
	refusal(t, a.Apply(config{}.String()), "awaits confirmation")

	a.Kill()
	a.Restart()
	if s := a.await(1, anyState)[0]; strings.Contains(s.Name, "198.51.100.9") {
		t.Errorf("the session left is %+v", s)
	}
	record := strings.Split(readFile(t, filepath.Join(p.a.Dir, "state", "commits.jsonl")), "\n")
	rig.Check(t, errors.Join(lacking(record[0], `"user":"file `), lacking(record[1], `"user":"noc"`, `"set":`), lacking(record[2], `"user":"rollback"`, `"deleted":`)))
}

func TestValidationAgreesWithYanglint(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	netconfAgent(t, p.a, config{})
	c := anyLogin(t, p.a.Node)
	c.learnModel()
	session := func(content string) string { return singleHopXML("<dest-addr>198.51.100.2</dest-addr>" + content) }
	chain := func(key string) string {
		return `<key-chains xmlns="urn:ietf:params:xml:ns:yang:ietf-key-chain"><key-chain><name>k</name><key><key-id>1</key-id>` + key + "</key></key-chain></key-chains>"
	}
	const secret, useChain = "<key-string><keystring>s</keystring></key-string>", "<authentication><key-chain>k</key-chain></authentication>"
	multihop := func(content string) string {
		return inBFD(`<ip-mh xmlns="urn:ietf:params:xml:ns:yang:ietf-bfd-ip-mh"><session-groups><session-group>` +
			"<source-addr>192.0.2.1</source-addr><dest-addr>192.0.2.2</dest-addr>" + content + "</session-group></session-groups></ip-mh>")
	}
	ingress := func(content string) string {
		return inBFD(`<mpls xmlns="urn:ietf:params:xml:ns:yang:ietf-bfd-mpls"><ingress-session xmlns="urn:pathpulse:yang:pathpulse-bfd">` +
			"<name>a</name><next-hop>198.51.100.2</next-hop>" + content + "</ingress-session></mpls>")
	}
	const ldp = "<fec><ldp>192.0.2.2/32</ldp></fec>"
	validate := func(text string) ncReply {
		return c.try("dispatch", kwargs{"rpc_command": `<validate xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"><source>` + configElement(text) + "</source></validate>"})
	}
	for good, corpus := range map[bool][]string{
		true: {
			session(""), session("<local-multiplier>+5</local-multiplier>"), session("<min-interval>50000</min-interval>"),
			session("<demand-enabled>false</demand-enabled><admin-down>true</admin-down>"), singleHopXML("<dest-addr>2001:DB8:0::2</dest-addr>"),
			session(useChain) + chain("<crypto-algorithm>sha-1</crypto-algorithm>"+secret),
			chain(`<crypto-algorithm>md5</crypto-algorithm><key-string><hexadecimal-string>de:AD</hexadecimal-string></key-string>`),
			multihop("<rx-ttl>63</rx-ttl>"), ingress(ldp + "<labels>16001</labels>"), ingress(ldp + "<labels>16001/explicit-null</labels>"),
			inBFD(`<mpls xmlns="urn:ietf:params:xml:ns:yang:ietf-bfd-mpls"><session-groups><session-group><mpls-fec>192.0.2.2/32</mpls-fec></session-group></session-groups></mpls>`),
		},
		false: {
			session("<local-multiplier>0</local-multiplier>"), session("<local-multiplier>256</local-multiplier>"), session("<local-multiplier>x</local-multiplier>"),
			session("<min-interval>50000</min-interval><desired-min-tx-interval>50000</desired-min-tx-interval>"),
			session("<admin-down>yes</admin-down>"), session("<admin-down>true</admin-down><admin-down>true</admin-down>"),
			session("<demand-enabled>true</demand-enabled>"), session("<local-discriminator>5</local-discriminator>"), session("<multiplier>5</multiplier>"),
			session(`<admin-down xmlns="urn:ietf:params:xml:ns:yang:ietf-bfd">true</admin-down>`), session(useChain),
			session("<desired-min-echo-tx-interval>50000</desired-min-echo-tx-interval>"),
			singleHopXML(""), singleHopXML("<dest-addr>198.51.100.256</dest-addr>"), multihop(""),
			session("</session><session><interface>eth0</interface><dest-addr>198.51.100.2</dest-addr>"),
			strings.Replace(session(""), "ietf-bfd-types", "ietf-routing", 1), strings.Replace(session(""), "b:bfdv1", "static", 1),
			chain(secret), chain("<crypto-algorithm>rot13</crypto-algorithm>" + secret),
			chain(`<crypto-algorithm>md5</crypto-algorithm><key-string><hexadecimal-string>dead</hexadecimal-string></key-string>`),
			ingress(ldp + "<labels>16001,16002</labels>"), ingress("<fec><ldp>192.0.2.2/33</ldp></fec><labels>16001</labels>"),
		},
	} {
		for _, text := range corpus {
			theirs, ours := c.lint(configOnly, text), validate(text)
			if (theirs == nil) != good || (ours.Tag == "") != good {
				t.Errorf("%s\nyanglint says: %v\nwe say: %s", text, theirs, ours.Message)
			}
		}
	}

	// The agent has rules that the modules do not state, and validate applies them.
	noFEC := ingress("<labels>16001</labels>")
	rig.Check(t, errors.Join(c.lint(configOnly, noFEC), lacking(validate(noFEC).Message, "it has no fec")))
}

// The lab is not parallel, since it is ten processes with timers of their own.
func TestNETCONFClientsRunTheController(t *testing.T) {
	rig.Once(t)
	n := rig.NewNode(t, "host")
	run := func(args ...string) string {
		out, err := n.Run(n.Command(rig.Binary(t), args...))
		rig.Check(t, err)
		return out
	}
	lab := n.Start(n.Command(rig.Binary(t), "lab", "up"))
	t.Cleanup(func() { lab.Stop() })
	shows := func(what string, holds func(string) bool) {
		t.Helper()
		lab.Await(func() error {
			out, err := n.Run(n.Command(rig.Binary(t), "show", what, "-o", "json"))
			if err == nil && !holds(out) {
				return errors.New(out)
			}
			return err
		})
	}
	const ends = 2 * (12 + 9) // Those of the LSPs and of the links.
	allUp := func(out string) bool { return strings.Count(out, `"state": "up"`) == ends }
	shows("sessions", allUp)
	var status struct {
		Controller  struct{ NETCONF string }
		Credentials []struct {
			User string
			Key  string `json:"ssh-key"`
		}
	}
	rig.Check(t, json.Unmarshal([]byte(run("lab", "status", "-o", "json")), &status))
	host, port, err := net.SplitHostPort(status.Controller.NETCONF)
	rig.Check(t, err)
	hostKey := strings.Fields(readFile(t, filepath.Join(n.Dir, "home/lab/controller/state/ssh_host_key.pub")))[1]
	admin, reader := status.Credentials[0], status.Credentials[1]
	login := func(user, key string) *ncclient {
		return startNcclient(t, n, kwargs{"host": host, "port": port, "username": user, "key_filename": key, "hostkey_b64": hostKey})
	}

	// An incident opens and closes before anyone listens.
	run("lab", "cut", "p1-p2")
	shows("incidents", func(out string) bool { return strings.Contains(out, "p1-p2") && strings.Contains(out, "pe1-pe3") })
	run("lab", "heal")
	shows("incidents", func(out string) bool { return !strings.Contains(out, "suspects") })
	c := login(reader.User, reader.Key)
	c.learnModel()
	rig.Check(t, lacking(c.lintAll(), "<incidents>", "lsp-egress", "<alarm-inventory>", "<is-cleared>true<", "<feature>alarm-summary<"))
	const removal = `<network xmlns="urn:pathpulse:yang:pathpulse-network"><lsps xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0" nc:operation="delete"><name>pe1-pe3</name></lsps></network>`
	if reply := c.try("edit_config", kwargs{"target": "running", "config": configElement(removal)}); reply.Tag != "access-denied" {
		t.Errorf("a read-only user got %+v", reply)
	}
	c.call("create_subscription", kwargs{"start_time": "2020-01-01T00:00:00Z"})
	c.awaitNotification("<mpls-notification", "<new-state>down<", "control-expiry")
	c.awaitNotification("<alarm-notification", "<perceived-severity>critical<", "<root-cause-resource>p1-p2<")
	c.awaitNotification("<incident ", "<status>closed<", "p1-p2", "<cause>", "<duration>")
	c.awaitNotification("<alarm-notification", "<perceived-severity>cleared<")
	c.awaitNotification("<replayComplete")

	// A commit reaches the agents, and so does its rollback when the controller crashes.
	c = login(admin.User, admin.Key)
	rig.Check(t, lacking(c.call("dispatch", kwargs{"rpc_command": `<traceroute xmlns="urn:pathpulse:yang:pathpulse-operations"><name>pe1-pe3</name></traceroute>`}).XML, "<node>p1<", "<node>pe3<"))
	const control = `<alarms xmlns="urn:ietf:params:xml:ns:yang:ietf-alarms"><control><max-alarm-status-changes>1</max-alarm-status-changes></control></alarms>`
	rig.Check(t, lacking(c.try("edit_config", kwargs{"target": "running", "config": configElement(control)}).Message, "is not supported"))
	c.call("edit_config", kwargs{"target": "candidate", "config": configElement(removal)})
	c.call("commit", kwargs{"confirmed": true})
	shows("sessions", func(out string) bool { return !strings.Contains(out, `"pe1-pe3"`) })
	run("lab", "stop", "controller")
	run("lab", "start", "controller")
	shows("sessions", allUp)

	out := yangcli(t, n, "merge /network/profiles/name --value=from-yangcli\ncommit\nsget-config /network/profiles --source=running",
		"--server="+host, "--ncport="+port, "--user="+admin.User, "--private-key="+admin.Key, "--public-key="+admin.Key+".pub")
	rig.Check(t, lacking(out, "name from-yangcli"))
}

// yangcli runs commands, with the modules that it fetches from the server.
func yangcli(t *testing.T, n *rig.Node, commands string, login ...string) string {
	t.Helper()
	script := n.WriteFile("script", commands+"\nquit\n")
	cmd := n.Command(rig.Tool(t, "yangcli", "yangcli"), append(login, "--batch-mode", "--run-script="+script)...)
	cmd.Env = append(os.Environ(), "HOME="+n.Dir, "YUMA_MODPATH="+standardModules(t))
	out, err := n.Run(cmd)
	rig.Check(t, err)
	for line := range strings.Lines(out) {
		// It cannot parse ietf-alarms, which has a notification in a list (RFC 7950 §7.16).
		if strings.Contains(line, "Auto-load") && !strings.Contains(line, "'ietf-alarms'") && !strings.Contains(line, "'pathpulse-alarms'") {
			t.Fatalf("yangcli cannot load a module:\n%s", out)
		}
	}
	return out
}

func TestYangcliRunsAnAgent(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	a := netconfAgent(t, p.a, config{singleHop: []string{singleHop("eth0", p.z.onLink(ipv4), "")}})
	const session = "/routing/control-plane-protocols/control-plane-protocol[type='bfd-types:bfdv1'][name='main']/bfd/ip-sh/sessions/session[interface='eth0'][dest-addr='198.51.100.2']"
	out := yangcli(t, p.a.Node, `merge "`+session+`/admin-down" --value=true`+"\ncommit\nsget /agent", "--server=127.0.0.1", "--user=noc", "--password=any")
	rig.Check(t, lacking(out, "config-revision 2"))
	a.await(1, func(s rig.Session) bool { return s.State == "admin-down" })
}
