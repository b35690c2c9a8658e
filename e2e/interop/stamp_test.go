//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const (
	measureDelay = "measure-delay: true, delay-interval: 200"
	trySize      = "try-size: true, size-interval: 1"
)

func hasDelay(s rig.Session) bool { return s.Delay.RoundTrip != nil }

// carriesUpTo is true of a session that sends probes and has these sizes, and of an egress that is up.
func carriesUpTo(expected, largest int) condition {
	return func(s rig.Session) bool {
		return isUp(s) && (s.Kind == "lsp-egress" || hasDelay(s) && s.Size.Expected == expected && s.Size.Largest == largest)
	}
}

func TestAgentsMeasureDelayAndFindAHoleThroughTheDocumentedFirewall(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	rules, _ := documentedRules(t)
	onBothPaths(t, func(t *testing.T, path packetPath) {
		p := newPair(t)
		link := linkOn("eth0", "az", measureDelay, trySize)
		near, far := config{links: []string{link}}, config{links: []string{link}}
		for _, l := range []lsp{lsps[0], lsps[2], lsps[8]} {
			near.ingress = append(near.ingress, l.ingress(p.a, p.z, timers, measureDelay, trySize))
			far.bindings = append(far.bindings, l.binding(p.a, p.z, timers))
		}
		p.a.loadRules(t, strings.Replace(rules, "ct state established,related accept", "", 1))
		a, z := path.start(t, p.a, near), path.start(t, p.z, far)
		before := a.await(4, carriesUpTo(1500, 1500))

		dropper := p.wires[0].NewDropper()
		dropper.StartHole(1497)
		a.await(4, carriesUpTo(1500, 1497))
		z.await(4, carriesUpTo(1500, 1500))
		dropper.Stop()
		a.await(4, carriesUpTo(1500, 1500))
		a.holdsFor(1, before)
	})
}

func TestATunnelIsExpectedToCarryWhatItsRouteTakes(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p, l := newPair(t), plainLSP(ipv4)
	p.a.Script("ip route add %s/32 dev eth0 mtu 1400", p.z.onLink(ipv4))
	startAgent(t, p.z, config{bindings: []string{l.binding(p.a, p.z, timers, "mpls-in-udp: true")}})
	a := startAgent(t, p.a, config{ingress: []string{l.ingress(p.a, p.z, timers, "mpls-in-udp: true", measureDelay, trySize)}})
	a.await(1, carriesUpTo(1400, 1400))
}

func TestRFC8762_TsharkReadsOurProbesAndAnswers(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p, l := newPair(t), plainLSP(ipv4)
	finish := startCapture(t, p.z)
	startAgent(t, p.z, config{links: []string{linkOn("eth0", "az")}, bindings: []string{l.binding(p.a, p.z, timers)}})
	a := startAgent(t, p.a, config{
		links:   []string{linkOn("eth0", "az", measureDelay, trySize)},
		ingress: []string{l.ingress(p.a, p.z, timers, measureDelay, trySize)},
	})
	a.await(2, carriesUpTo(1500, 1500))

	// TWAMP has no SSID, so tshark has that as MBZ. It takes each packet for an answer.
	sound := values{"_ws.malformed": "", "udp.checksum.status": 1, "twamp.test.error_estimate.z": "0,0", "twamp.test.mbz2": 0}
	probes, seen := map[string]dissection{}, map[string]bool{}
	for _, d := range finish() {
		way := map[string]string{"13": "link", "100": "LSP", "": "routed"}[d.get("mpls.label")]
		switch {
		case d.has("icmp"):
		case d.get("udp.dstport") == "862":
			d.check(t, sound, values{"twamp.test.sender_seq_number": 0, "twamp.test.sender_ttl": 0})
			probes[d.get("twamp.test.mbz1")+" "+d.get("twamp.test.seq_number")] = d
			seen[fmt.Sprint("probe, ", way, ", full size: ", d.get("frame.len") == "1514")] = true
		case d.get("udp.srcport") == "862":
			probe := probes[d.get("twamp.test.mbz1")+" "+d.get("twamp.test.sender_seq_number")]
			d.check(t, sound, values{
				"twamp.test.seq_number": probe.get("twamp.test.seq_number"), "twamp.test.sender_timestamp": probe.get("twamp.test.timestamp"),
				"twamp.test.sender_ttl": probe.get("ip.ttl"), "udp.dstport": probe.get("udp.srcport"),
			})
			seen[fmt.Sprint("answer, ", way, ", full size: ", d.get("frame.len") == "1514")] = true
		case d.get("frame.len") == "1514":
			d.check(t, values{"_ws.malformed": "", "mpls_echo.msg_type": 1, "mpls_echo.tlv.pad_action": 1, "ip.flags.df": 1})
			seen["echo request, full size"] = true
		}
	}
	equal(t, "what tshark saw", seen, map[string]bool{
		"probe, link, full size: false": true, "probe, link, full size: true": true, "answer, link, full size: false": true,
		"probe, LSP, full size: false": true, "answer, routed, full size: false": true, "echo request, full size": true,
	})
}

// stampPacket is a packet as testdata/stamp_codec.py has read it.
type stampPacket struct {
	Seq, SSID, Probe, TTL, MBZ, PTP, Multiplier int
	Age                                         float64
	Times                                       bool
	TLVs                                        []string
}

func stampCodec(t *testing.T) string {
	t.Helper()
	if err := findScapy(); err != nil {
		rig.Lacking(t, "install the package python3-scapy: %v", err)
	}
	script, err := filepath.Abs("testdata/stamp_codec.py")
	rig.Check(t, err)
	return script
}

// stampPackets reads the whole lines of the script's output, and checks what all packets share.
func stampPackets(t *testing.T, output string) (packets []stampPacket) {
	t.Helper()
	for line := range strings.Lines(output) {
		if !strings.HasPrefix(line, "{") || !strings.HasSuffix(line, "\n") {
			continue
		}
		var p stampPacket
		rig.Check(t, json.Unmarshal([]byte(line), &p))
		if math.Abs(p.Age) > 600 || p.MBZ != 0 || p.PTP != 0 || p.Multiplier == 0 || p.SSID == 0 {
			t.Errorf("scapy reads %s", line)
		}
		p.Age, p.Multiplier = 0, 0
		packets = append(packets, p)
	}
	return packets
}

func TestRFC8972_ScapysSenderIsReflected(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p, script := newPair(t), stampCodec(t)
	z := startAgent(t, p.z, config{})
	for f, numbers := range map[family][]int{ipv4: {10, 11, 15}, ipv6: {0, 1, 2}} {
		z.apply(config{reflector: fmt.Sprint("enabled: true, stateful: ", f == ipv6)})
		output, err := p.a.Run(p.a.Command(python, script, "send", p.z.loopback(f)))
		rig.Check(t, err)
		var want []stampPacket
		for i, probe := range []int{10, 11, 15} {
			tlvs := []string{f.pick("00 9 4", "00 9 16"), "00 10 8", "80 99 3", "00 1 100"}
			want = append(want, stampPacket{Seq: numbers[i], SSID: 513, Probe: probe, TTL: 77, Times: true, TLVs: tlvs})
		}
		equal(t, "the answers over "+f.String(), stampPackets(t, output), want)
	}
	refusal(t, z.Apply(config{reflector: "enabled: true, port: 3784"}.String()), "takes other packets at port 3784")
}

func TestRFC9503_ScapyReflectsOnALinkThatHasNoAgentOpposite(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	p.z.Sysctl("net/ipv4/ip_forward", "1")
	reflector := p.z.Start(p.z.Command(python, stampCodec(t), "reflect"))
	echo := linkOn("eth0", "az", "echo: true", member("neighbour", p.z.onLink(ipv4)), measureDelay)
	a := startAgent(t, p.a, config{links: []string{echo}})
	a.await(1, hasDelay)
	var probes []stampPacket
	reflector.Await(func() error {
		if probes = stampPackets(t, reflector.Output()); len(probes) < 2 {
			return fmt.Errorf("it has read %d probes", len(probes))
		}
		return nil
	})
	if probes[1].Seq <= probes[0].Seq || probes[1].SSID != probes[0].SSID || !slices.Equal(probes[0].TLVs, []string{"80 10 8"}) {
		t.Errorf("scapy reads %+v", probes)
	}
	refusal(t, a.Apply(config{links: []string{join(echo, trySize)}}.String()), "needs an agent at the far end")
}
