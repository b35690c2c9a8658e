//go:build interop && linux

package interop

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// vccv is one way to run BFD in a pseudowire between a and z. Router n receives
// the label or session ID 100*number+n.
type vccv struct {
	number      int
	transport   string
	cc, cv      int
	controlWord bool
	family      family
	cookie      string
}

var cvNames = map[int]string{0x04: "udp", 0x08: "udp-status", 0x10: "raw", 0x20: "raw-status"}

func (v vccv) String() string {
	return fmt.Sprintf("%s-cc%d-%s-cw-%t-%v", v.transport, v.cc, cvNames[v.cv], v.controlWord, v.family)
}

// everyVCCV returns each legal combination.
func everyVCCV() (all []vccv) {
	for _, channel := range []vccv{
		{transport: "mpls", cc: 1, controlWord: true}, {transport: "mpls", cc: 2, controlWord: true}, {transport: "mpls", cc: 3, controlWord: true},
		{transport: "mpls", cc: 2}, {transport: "mpls", cc: 3}, {transport: "mpls", cc: 4},
		{transport: "l2tp-ip", cc: 1, controlWord: true}, {transport: "l2tp-udp", cc: 1, controlWord: true},
	} {
		for _, channel.cv = range []int{0x04, 0x08, 0x10, 0x20} {
			for _, channel.family = range families {
				raw := channel.cv >= 0x10
				if raw && (!channel.controlWord && channel.cc != 4 || channel.transport == "mpls" && channel.family == ipv6) {
					continue
				}
				channel.number, channel.cookie = len(all)+1, []string{"", "0a:0b:0c:0d", "01:02:03:04:05:06:07:08"}[len(all)%3]
				all = append(all, channel)
			}
		}
	}
	return all
}

func (v vccv) receivedBy(r router) int { return 100*v.number + r.number }

func (v vccv) entry(near, far router, more ...string) string {
	carrier := fmt.Sprintf("mpls: {in-label: %d, out-label: %d, control-word: %t, labels: 16, arriving-labels: 16, next-hop: %q}",
		v.receivedBy(near), v.receivedBy(far), v.controlWord, far.onLink(v.family))
	if v.transport != "mpls" {
		carrier = "l2tp: {" + join(member("local-addr", near.loopback(v.family)), member("remote-addr", far.loopback(v.family)),
			fmt.Sprintf("in-session-id: %d, out-session-id: %d", v.receivedBy(near), v.receivedBy(far)),
			member("in-cookie", v.cookie), member("out-cookie", v.cookie), map[string]string{"l2tp-udp": "udp: {}"}[v.transport]) + "}"
	}
	return join(member("name", v.String()), fmt.Sprintf("cc-type: %d, cv-type: %s", v.cc, cvNames[v.cv]),
		member("source-addr", near.loopback(v.family)), carrier, timers, join(more...))
}

// startPseudowire runs the scapy peer as the end at z.
func (p *pair) startPseudowire(t *testing.T, v vccv, options ...string) *scapy {
	t.Helper()
	in, out, l := strconv.Itoa(v.receivedBy(p.z)), strconv.Itoa(v.receivedBy(p.a)), lsp{family: v.family}
	options = append(options, "--psn", v.transport, "--cv-type", strconv.Itoa(v.cv))
	if v.transport == "mpls" {
		l.labels, options = []string{"16"}, append(options, "--in-label", in, "--out-label", out, "--in-tunnel-labels", "16", "--cc-type", strconv.Itoa(v.cc))
		if v.controlWord {
			options = append(options, "--control-word")
		}
		return p.startScapy(t, "pseudowire", l, options)
	}
	if cookie := strings.ReplaceAll(v.cookie, ":", ""); cookie != "" {
		options = append(options, "--in-cookie", cookie, "--out-cookie", cookie)
	}
	return p.startScapy(t, "pseudowire", l, append(options, "--in-session", in, "--out-session", out, "--peer-address", p.a.loopback(v.family)))
}

func TestEveryVCCVCombinationIsUpAndTsharkReadsIt(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p, all := newPair(t), everyVCCV()
	var near, far config
	for _, v := range all {
		near.pseudowires, far.pseudowires = append(near.pseudowires, v.entry(p.a, p.z)), append(far.pseudowires, v.entry(p.z, p.a))
	}
	peer, agent := startAgent(t, p.z, far), startAgent(t, p.a, near)
	up := agent.await(48, isUp)
	peer.await(48, isUp)
	finish := startCapture(t, p.a)
	agent.holds(up)
	sent := traffic(finish())

	for _, v := range all {
		label, inner := strconv.Itoa(v.receivedBy(p.z)), values{}
		if v.transport != "mpls" {
			// Without a control connection, tshark cannot know where the cookie ends.
			sent.where(t, values{"l2tp.sid": label}).check(t, values{"udp.dstport": map[string]string{"l2tp-udp": "1701"}[v.transport]})
			continue
		}
		stack := map[int][2]string{1: {"16," + label, "255,255"}, 2: {"16,1," + label, "255,255,255"}, 3: {"16," + label, "255,1"}, 4: {"16," + label + ",13", "255,255,1"}}[v.cc]
		channel := map[family]int{ipv4: 0x21, ipv6: 0x57}[v.family]
		if v.cv >= 0x10 {
			channel = 0x07
		} else {
			inner = values{"udp.dstport": 3784, "udp.checksum.status": 1, v.family.pick("ip.ttl", "ipv6.hlim"): 255, v.family.pick("ip.src", "ipv6.src"): p.a.loopback(v.family)}
		}
		if v.controlWord || v.cc == 4 {
			inner["pwach.channel_type"] = channel
		}
		sent.where(t, values{"mpls.label": stack[0]}).check(t, inner, values{"mpls.ttl": stack[1], "bfd.sta": 3, "bfd.detect_time_multiplier": multiplier})
	}
}

// Each control channel once, and among them each CV type in both families.
var samples = []vccv{
	{1, "mpls", 1, 0x20, true, ipv4, ""}, {1, "mpls", 2, 0x08, true, ipv6, ""}, {1, "mpls", 3, 0x10, true, ipv4, ""},
	{1, "mpls", 2, 0x04, false, ipv4, ""}, {1, "mpls", 3, 0x04, false, ipv6, ""}, {1, "mpls", 4, 0x08, false, ipv4, ""},
	{1, "l2tp-ip", 1, 0x08, true, ipv4, "0a:0b:0c:0d"}, {1, "l2tp-ip", 1, 0x10, true, ipv6, ""}, {1, "l2tp-udp", 1, 0x20, true, ipv6, "01:02:03:04:05:06:07:08"},
}

func hasDefect(defect string) condition {
	return func(s rig.Session) bool { return s.Pseudowire.Defect == defect }
}

func TestPseudowiresWithTheScapyPeer(t *testing.T) {
	t.Parallel()
	for _, v := range samples {
		inParallel(t, v.String(), func(t *testing.T) {
			p := newPair(t)
			peer := p.startPseudowire(t, v, "--inner-source", v.family.pick("127.0.0.2", p.z.loopback(ipv6)))
			agent := startAgent(t, p.a, config{pseudowires: []string{v.entry(p.a, p.z)}})
			peer.awaitUp(1)
			up := agent.await(1, isUp)

			drops := agent.ShowAgent().Drops
			for _, shape := range []string{"bare", "ach", "ethernet"} {
				peer.do("send_customer", fields{"state": "admin_down", "diag": 7, "shape": shape})
			}
			agent.holds(up)
			equal(t, "the drops after customers' frames", fmt.Sprint(agent.ShowAgent().Drops), fmt.Sprint(drops))
			if v.cv < 0x10 {
				agent.counts("bad-ttl", func() { peer.do("send_bfd", fields{"state": "admin_down", "diag": 7, "ip_ttl": 254}) })
			}
			if v.cookie != "" {
				agent.counts("wrong-cookie", func() {
					peer.do("send_bfd", fields{"state": "admin_down", "diag": 7, "cookie": strings.Repeat("f", len(v.cookie)*2/3+1)})
				})
			}
			if v.cv == 0x08 || v.cv == 0x20 {
				for diag, defect := range map[int]string{6: "receive", 8: "transmit"} {
					peer.do("diag", fields{"diag": diag})
					agent.await(1, hasDefect(defect))
				}
				since := peer.do("diag", fields{"diag": 0})
				agent.apply(config{pseudowires: []string{v.entry(p.a, p.z, "attachment-circuit: missing0")}})
				peer.await(since, "remote_diag", func(e event) bool { return e.RemoteDiag == 6 })
			}
			agent.holds(up)

			since := peer.do("mute", nil)
			equal(t, "our diagnostic", peer.awaitFall(since).RemoteDiag, diagExpired)
			agent.await(1, hasDefect("receive"))
			peer.do("unmute", nil)
			agent.await(1, isUp)
		})
	}
}
