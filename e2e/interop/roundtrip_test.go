//go:build interop && linux

package interop

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// ownReflector has z's IPv4 loopback address as a number, which an initiator takes by default.
const (
	ownDiscriminator = 0xc0000202
	ownReflector     = "discriminators: [3221225986], labels: [100], mpls-in-udp: true"
)

// withoutFarSession is the config of an agent that has a reflector, initiators or loops.
func withoutFarSession(reflector string, initiators, loops []string) string {
	return fmt.Sprintf("routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: main, bfd: {\n"+
		"reflector: {%s}, mpls: {sbfd-session: %s, loop-session: %s}}}]}}\n", reflector, list(initiators), list(loops))
}

// initiatorsTo returns one for each family and each way into the LSP.
func initiatorsTo(far router) (entries []string) {
	for _, f := range families {
		for name, way := range map[string]string{
			"labelled": join("labels: 100", member("next-hop", far.onLink(f))),
			"popped":   join("labels: implicit-null", member("next-hop", far.onLink(f))),
			"in-udp":   join("labels: 100, mpls-in-udp: true", member("next-hop", far.loopback(f))),
		} {
			entries = append(entries, join(fmt.Sprintf("name: %s-%v, fec: {ldp: %q}", name, f, far.prefix(f)), way, timers,
				f.pick("", fmt.Sprint("remote-discriminator: ", ownDiscriminator)), "measure-delay: true"))
		}
	}
	return entries
}

const initiators = 6

func isMeasured(s rig.Session) bool {
	return isUp(s) && s.LostPackets != nil && s.Delay.RoundTrip != nil
}

// awaitAnsweredInKernel waits until the kernel answers so many initiators.
func (a agent) awaitAnsweredInKernel(n int) {
	a.t.Helper()
	a.Await(func() error {
		if r := a.ShowAgent().Reflector; r.InitiatorsInKernel != n || n > 0 && r.AnsweredInKernel == 0 {
			return fmt.Errorf("the reflector is still %+v", r)
		}
		return nil
	})
}

func TestRFC7881_TsharkReadsOurInitiatorsAndOurReflector(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	finish := startCapture(t, p.a)
	z := startAgentWith(t, p.z, withoutFarSession(ownReflector, nil, nil))
	a := startAgentWith(t, p.a, withoutFarSession("", initiatorsTo(p.z), nil))
	a.await(initiators, isMeasured)

	var requests, answers int
	for _, d := range finish() {
		portUnreachable := d.get("icmp.code") == "3" || d.get("icmpv6.code") == "4"
		if portUnreachable && (d.get("udp.srcport") == "7784" || d.get("udp.dstport") == "7784") {
			t.Errorf("frame %s says that a port of S-BFD is unreachable", d.get("frame.number"))
		}
		if d.has("icmp") || d.has("icmpv6") || !d.has("bfd") {
			continue
		}
		d.check(t, values{"_ws.malformed": "", "bfd.message_length": 24, "bfd.detect_time_multiplier": multiplier})
		if strings.Contains(d.get("udp.checksum.status"), "0") {
			t.Errorf("frame %s has a bad checksum", d.get("frame.number"))
		}
		if d.get("udp.srcport") == "7784" {
			answers++
			d.check(t, values{"bfd.flags.d": 0, "bfd.flags.p": 0, "bfd.sta": 3, "bfd.my_discriminator": ownDiscriminator, "bfd.required_min_rx_interval": 10_000})
		} else if strings.HasSuffix(d.get("udp.dstport"), "7784") {
			requests++
			d.check(t, values{"bfd.flags.d": 1, "bfd.your_discriminator": ownDiscriminator, "bfd.required_min_rx_interval": 0})
		}
	}
	if requests < 3*initiators || answers < 3*initiators {
		t.Errorf("tshark found %d requests and %d answers", requests, answers)
	}

	z.applyText(withoutFarSession(ownReflector+", admin-down: true", nil, nil))
	a.await(initiators, isDown("peer-admin-down"))
	z.applyText(withoutFarSession(ownReflector, nil, nil))
	a.await(initiators, isUp)
	p.cut()
	a.await(initiators, isDown("timeout"))
}

func TestKernelAnswersForAReflectorThatIsPausedOrRestarts(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	flags := []string{"--packet-path", "kernel", "--lease", longLease}
	z := agent{p.z.StartAgent(withoutFarSession(ownReflector, nil, nil), flags...), t}
	a := agent{p.a.StartAgent(withoutFarSession("", initiatorsTo(p.z), nil), flags...), t}
	before := a.await(initiators, upInKernel)
	z.awaitAnsweredInKernel(initiators)

	shown, err := z.CLI("show", "agent")
	if rig.Check(t, err); !strings.Contains(shown, "6 initiators, 6 of them answered by the kernel") {
		t.Errorf("show agent says:\n%s", shown)
	}

	t.Log("the reflector is paused")
	z.Signal(syscall.SIGSTOP)
	a.holds(before)
	z.Signal(syscall.SIGCONT)

	t.Log("the reflector restarts")
	z.leave()
	a.holds(before)
	z.Restart()
	z.awaitAnsweredInKernel(initiators)

	t.Log("the initiators restart")
	a.leave()
	a.Restart()
	equal(t, "the sessions", identities(a.await(initiators, upInKernel)), identities(before))

	t.Log("the reflector's firewall drops its answers")
	p.z.Script("%s --file %s", rig.Tool(t, "nft", "nftables"),
		p.z.WriteFile("out.nft", "table inet t {\n chain out {\n type filter hook output priority 0\n udp sport 7784 drop\n }\n}\n"))
	a.await(initiators, isDown("timeout"))
	z.awaitAnsweredInKernel(0)
}

func TestAReflectorsGuardsHoldForRoutedRequests(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	z := startAgentWith(t, p.z, withoutFarSession(join(ownReflector, "rate: 100, allow-from: [198.51.100.0/24]"), nil, nil))
	dial := func(from string) (conn *net.UDPConn) {
		rig.Check(t, p.a.Do(func() (err error) {
			conn, err = net.DialUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(from)), &net.UDPAddr{IP: net.ParseIP(p.z.loopback(ipv4)), Port: bfd.PortSeamless})
			return err
		}))
		t.Cleanup(func() { conn.Close() })
		return conn
	}
	send := func(conn *net.UDPConn, flags bfd.Flags, to bfd.Discriminator) func() {
		return func() {
			request := bfd.Packet{State: bfd.Up, Flags: flags, DetectMult: 60, DesiredMinTx: time.Second, MyDiscriminator: 1, YourDiscriminator: to}
			_, err := conn.Write(append(request.Append(nil), make([]byte, 100)...))
			rig.Check(t, err)
		}
	}
	allowed := dial(p.a.onLink(ipv4) + ":0")
	z.counts("sbfd-discriminator", send(allowed, bfd.Demand, 5))
	z.counts("sbfd-not-a-request", send(allowed, 0, ownDiscriminator))
	z.counts("sbfd-not-a-request", send(dial(p.a.onLink(ipv4)+":7784"), bfd.Demand, ownDiscriminator))
	z.counts("sbfd-not-allowed", send(dial(p.a.loopback(ipv4)+":0"), bfd.Demand, ownDiscriminator))
	equal(t, "the answers so far", z.ShowAgent().Reflector.Answered, 0)

	send(allowed, bfd.Demand, ownDiscriminator)()
	z.Await(func() error {
		if r := z.ShowAgent().Reflector; r.Answered != 1 {
			return fmt.Errorf("the reflector is still %+v", r)
		}
		return nil
	})
	n, err := allowed.Read(make([]byte, 200))
	rig.Check(t, err)
	equal(t, "the size of the answer to a padded request", n, bfd.HeaderSize)
	z.counts("sbfd-rate-limit", func() {
		for range 2000 {
			send(allowed, bfd.Demand, ownDiscriminator)()
		}
	})
}

func TestALoopComesBackThroughAStrictLinuxRouter(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	for _, r := range []router{p.a, p.z} {
		r.Sysctl("net/ipv4/conf/all/rp_filter", "1")
	}
	p.z.Sysctl("net/ipv4/ip_forward", "1")
	p.z.Sysctl("net/ipv6/conf/all/forwarding", "1")
	loops := func(more string) (entries []string) {
		for _, f := range families {
			entries = append(entries, join(fmt.Sprintf("name: %v, fec: {ldp: %q}, labels: implicit-null, measure-delay: true", f, p.z.prefix(f)),
				member("next-hop", p.z.onLink(f)), member("source-addr", p.a.loopback(f)), timers, more))
		}
		return entries
	}
	finish := startCapture(t, p.a)
	a := startAgentWith(t, p.a, withoutFarSession("", nil, loops("")))
	a.await(len(families), isMeasured)
	read := 0
	for _, d := range finish() {
		if d.get("udp.dstport") == "3785" && !d.has("icmp") && !d.has("icmpv6") {
			read++
			d.check(t, values{"_ws.malformed": "", "udp.checksum.status": 1, "ip.src": d.get("ip.dst"), "ipv6.src": d.get("ipv6.dst")})
		}
	}
	if read < 6*len(families) {
		t.Errorf("tshark found %d packets", read)
	}

	a.applyText(withoutFarSession("", nil, loops("min-hops: 2")))
	a.await(len(families), isDown("short-circuit"))
	refusal(t, a.Apply(withoutFarSession("", nil, loops("return-labels: "+strings.Repeat("100/", 16)+"100"))), "17 labels", "16")
}
