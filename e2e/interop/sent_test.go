//go:build interop && linux

package interop

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// What the agent sends, as tshark reads it.

// traffic is the frames that agents sent.
type traffic []dissection

// sentBy keeps the frames from a router's agent, and checks that all are sound.
func sentBy(t *testing.T, r router, frames []dissection) (sent traffic) {
	t.Helper()
	_, mac := r.Interface("eth0")
	for _, d := range frames {
		if d.get("eth.src") != mac.String() || d.has("arp") || d.has("icmp") || d.has("icmpv6") {
			continue // The kernel's own.
		}
		d.check(t, values{"udp.checksum.status": 1})
		if d.has("ip") {
			d.check(t, values{"ip.checksum.status": 1})
		}
		if d.has("_ws.malformed") || !d.has("bfd") && !d.has("mpls-echo") {
			t.Errorf("frame %s is %s", d.get("frame.number"), d.get("frame.protocols"))
		}
		for _, remark := range d["_ws.expert.severity"] {
			// Below a warning are remarks such as that the TTL is only 1.
			const warning = 0x600000
			if severity, err := strconv.Atoi(remark.Show); err != nil || severity >= warning {
				t.Errorf("frame %s: %s", d.get("frame.number"), d.get("_ws.expert.message"))
			}
		}
		sent = append(sent, d)
	}
	return sent
}

// where returns the frames with the given values. There must be some.
func (all traffic) where(t *testing.T, want values) traffic {
	t.Helper()
	found := slices.DeleteFunc(slices.Clone(all), func(d dissection) bool { return len(d.differences(want)) > 0 })
	if len(found) == 0 {
		t.Fatalf("none of %d frames has %v", len(all), want)
	}
	return found
}

func (all traffic) check(t *testing.T, wants ...values) {
	t.Helper()
	for _, d := range all {
		if d.check(t, wants...); t.Failed() {
			t.FailNow() // The other frames would say the same.
		}
	}
}

// ipHeader is of network control traffic with no options (RFC 9570 §4).
func ipHeader(source, destination string, ttl int) values {
	if netip.MustParseAddr(source).Is4() {
		return values{"ip.src": source, "ip.dst": destination, "ip.ttl": ttl, "ip.dsfield.dscp": 48, "ip.hdr_len": 20}
	}
	return values{"ipv6.src": source, "ipv6.dst": destination, "ipv6.hlim": ttl, "ipv6.tclass.dscp": 48, "ipv6.nxt": 17}
}

// checkBFD checks every packet of a session, and returns them.
func (all traffic) checkBFD(t *testing.T, s rig.Session, port int, headers ...values) traffic {
	t.Helper()
	const stateDown, stateInit, stateUp = 1, 2, 3
	if s.SourcePort < 49152 {
		t.Errorf("%s sends from port %d", s.Name, s.SourcePort)
	}
	own := all.where(t, values{"bfd.my_discriminator": s.LocalDiscriminator})
	own.check(t, append(headers, values{
		"udp.srcport": s.SourcePort, "udp.dstport": port,
		"bfd.version": 1, "bfd.diag": 0, "bfd.flags.d": 0, "bfd.flags.m": 0, "bfd.detect_time_multiplier": multiplier,
		"bfd.required_min_rx_interval": 300_000, "bfd.required_min_echo_interval": 0,
	})...)
	for _, d := range own {
		if state := d.get("bfd.sta"); state == strconv.Itoa(stateDown) || state == strconv.Itoa(stateInit) {
			d.check(t, values{"bfd.desired_min_tx_interval": 1_000_000}) // RFC 5880 §6.8.3
		}
	}
	own.where(t, values{"bfd.flags.p": 1}).check(t, values{"bfd.flags.f": 0})
	own.where(t, values{"bfd.sta": stateUp, "bfd.flags.p": 0, "bfd.flags.f": 0}).check(t, values{
		"bfd.your_discriminator": s.RemoteDiscriminator, "bfd.desired_min_tx_interval": 300_000,
	})
	return own
}

var (
	unlabelled      = values{"mpls.label": ""}
	unauthenticated = values{"bfd.flags.a": 0, "bfd.message_length": 24}
)

// converse records two agents until their n sessions have been Up for a while.
func converse(t *testing.T, p *pair, atA, atZ config, n int) (fromA, fromZ traffic, a, z []rig.Session) {
	t.Helper()
	finish := startCapture(t, p.a)
	agentZ := startAgent(t, p.z, atZ)
	agentA := startAgent(t, p.a, atA)
	a, z = agentA.await(n, isUp), agentZ.await(n, isUp)
	agentA.holds(a)
	frames := finish()
	return sentBy(t, p.a, frames), sentBy(t, p.z, frames), a, z
}

func TestTsharkReadsOurIPSessions(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	end := func(near, far router) (c config) {
		for _, f := range families {
			c.singleHop = append(c.singleHop, singleHop("eth0", far.onLink(f)))
			c.multihop = append(c.multihop, multihop(near.loopback(f), far.loopback(f)))
		}
		return c
	}
	sent, _, sessions, _ := converse(t, p, end(p.a, p.z), end(p.z, p.a), 4)
	for _, f := range families {
		single := find(t, sessions, func(s rig.Session) bool { return s.RemoteAddress == p.z.onLink(f) })
		sent.checkBFD(t, single, 3784, ipHeader(p.a.onLink(f), p.z.onLink(f), 255), unlabelled, unauthenticated)
		multi := find(t, sessions, func(s rig.Session) bool { return s.RemoteAddress == p.z.loopback(f) })
		sent.checkBFD(t, multi, 4784, ipHeader(p.a.loopback(f), p.z.loopback(f), 255), unlabelled, unauthenticated)
	}
}

func find(t *testing.T, sessions []rig.Session, c condition) rig.Session {
	t.Helper()
	i := slices.IndexFunc(sessions, c)
	if i < 0 {
		t.Fatalf("the session wanted is not among %+v", sessions)
	}
	return sessions[i]
}

// RFC 5880 §4.2 to §4.4
func TestTsharkReadsOurAuthentication(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	var atA, atZ config
	for _, auth := range authTypes {
		l := lsp{name: auth.name, family: ipv4, labels: []string{strconv.Itoa(100 + auth.code)}}
		atA.ingress = append(atA.ingress, l.ingress(p.a, p.z, timers, auth.use()))
		atZ.bindings = append(atZ.bindings, l.binding(p.a, p.z, timers, auth.use()))
		atA.keyChains = append(atA.keyChains, auth.chain(oldKey))
	}
	atZ.keyChains = atA.keyChains
	sent, _, sessions, _ := converse(t, p, atA, atZ, len(authTypes))

	for _, auth := range authTypes {
		size := map[string]int{"cleartext": 3 + len(oldKey.secret), "md5": 24, "sha-1": 28}[auth.algorithm]
		own := sent.checkBFD(t, find(t, sessions, func(s rig.Session) bool { return s.Name == auth.name }), 3784, values{
			"bfd.flags.a": 1, "bfd.message_length": 24 + size, "bfd.auth.type": auth.code, "bfd.auth.len": size, "bfd.auth.key": oldKey.id,
		})
		if auth.algorithm == "cleartext" {
			own.check(t, values{"bfd.auth.password": oldKey.secret})
		}
		if auth.meticulous {
			first := binary.BigEndian.Uint32(own[0].octets(t, "bfd.auth.seq_num"))
			for i, d := range own {
				d.check(t, values{"bfd.auth.seq_num": first + uint32(i)})
			}
		}
	}
}

func TestTsharkReadsOurLSPs(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	var atA, atZ config
	for _, l := range lsps {
		atA.ingress = append(atA.ingress, l.ingress(p.a, p.z, timers, "reply-mode: udp"))
		atZ.bindings = append(atZ.bindings, l.binding(p.a, p.z, timers))
	}
	fromA, fromZ, ingresses, egresses := converse(t, p, atA, atZ, len(lsps))

	for _, l := range lsps {
		t.Run(l.name, func(t *testing.T) {
			in := find(t, ingresses, func(s rig.Session) bool { return s.Name == l.name })
			out := find(t, egresses, func(s rig.Session) bool { return s.RemoteDiscriminator == in.LocalDiscriminator })
			requests := fromA.where(t, values{"mpls_echo.bfd_discriminator": in.LocalDiscriminator})
			last := requests[len(requests)-1]
			destination := l.destination
			if destination == "" {
				if destination = last.get("ip.dst"); !strings.HasPrefix(destination, "127.") {
					t.Errorf("the destination is %q", destination)
				}
			}
			forth := ipHeader(p.a.loopback(l.family), destination, 1)
			back := ipHeader(p.z.loopback(l.family), p.a.loopback(l.family), 255)

			requests.check(t, l.labelFields(), forth, l.fecFields(t, p, last), values{
				"udp.dstport": 3503, "mpls_echo.version": 1, "mpls_echo.msg_type": 1, "mpls_echo.flag_v": 1, "mpls_echo.reply_mode": modeUDP,
				"mpls_echo.return_code": 0, "mpls_echo.return_subcode": 0, "mpls_echo.tlv.type": "1,15",
			})
			fromZ.where(t, copied(last)).check(t, unlabelled, back, values{
				"udp.srcport": 3503, "udp.dstport": last.get("udp.srcport"), "mpls_echo.version": 1, "mpls_echo.msg_type": 2,
				"mpls_echo.return_code": codeEgress, "mpls_echo.return_subcode": 1, "mpls_echo.tlv.type": "",
			})
			fromA.checkBFD(t, in, 3784, l.labelFields(), forth, unauthenticated)
			fromZ.checkBFD(t, out, 4784, unlabelled, back, unauthenticated)
		})
	}
}

// copied returns the fields that a reply takes from its request.
func copied(request dissection) values {
	v := make(values)
	for _, name := range []string{"mpls_echo.sender_handle", "mpls_echo.sequence", "mpls_echo.timestamp_sent"} {
		v[name] = request.get(name)
	}
	return v
}

func (l lsp) labelFields() values {
	if len(l.labels) == 0 {
		return unlabelled
	}
	above := len(l.labels) - 1
	return values{
		"mpls.label": strings.Join(l.labels, ","), "mpls.ttl": strings.Join(l.labelTTLs(), ","),
		"mpls.bottom": strings.Repeat("0,", above) + "1", "mpls.exp": strings.Repeat("6,", above) + "6",
	}
}

// RFC 8029 §3.2.1 to §3.2.4
func (l lsp) fecFields(t *testing.T, p *pair, sample dissection) values {
	const fec = "mpls_echo.tlv.fec."
	f := l.family
	if !l.rsvp {
		prefix := fec + f.pick("ldp_ipv4", "ldp_ipv6")
		return values{
			"mpls_echo.tlv.len": f.pick("12,4", "24,4"), fec + "type": f.pick("1", "2"), fec + "len": f.pick("5", "17"),
			prefix: p.z.loopback(f), prefix + "_mask": f.pick("32", "128"),
		}
	}
	rsvp := fec + f.pick("rsvp_ipv4_", "rsvp_ipv6_")
	equal(t, "the extended tunnel ID", sample.octets(t, rsvp+"ext_tun_id"), netip.MustParseAddr(l.extendedID()).AsSlice())
	return values{
		"mpls_echo.tlv.len": f.pick("24,4", "60,4"), fec + "type": f.pick("3", "4"), fec + "len": f.pick("20", "56"),
		rsvp + "ep": p.z.loopback(f), rsvp + "sender": p.a.loopback(f),
		fec + "rsvp_ip_tun_id": tunnelID, fec + "rsvp_ip_lsp_id": lspID, fec + "rsvp_ip_mbz1": 0, fec + "rsvp_ip_mbz2": 0,
	}
}

func TestTsharkReadsOurRefusals(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	for _, f := range families {
		inParallel(t, f.String(), func(t *testing.T) {
			r := asEgress(t, plainLSP(f))
			finish := startCapture(t, r.a)
			cases := []struct {
				request fields
				want    values
			}{
				{fields{"tlvs": tlvs(99, "01020304")}, values{
					"mpls_echo.return_code": codeNotUnderstood, "mpls_echo.tlv.type": 9, "mpls_echo.tlv.errored.type": 99, "mpls_echo.tlv.len": "8,4",
				}},
				{fields{"fec": "none"}, values{"mpls_echo.return_code": codeMalformed, "mpls_echo.return_subcode": 0, "mpls_echo.tlv.type": ""}},
				{fields{"fec": "ldp,203.0.113.9/32", "pad": "copy"}, values{
					"mpls_echo.return_code": codeNoMapping, "mpls_echo.return_subcode": 1, "mpls_echo.tlv.type": 3, "mpls_echo.tlv.pad_action": 2,
				}},
			}
			const firstSequence = 1000
			for i, c := range cases {
				c.request["sequence"] = firstSequence + i
				r.peer.ask("send_echo", c.request, "echo_reply")
			}
			r.holds()
			sent := sentBy(t, r.a, finish())
			// With no FEC to go by, it answers from the address that leads back.
			back := ipHeader(r.a.onLink(f), r.z.loopback(f), 255)
			for i, c := range cases {
				sent.where(t, values{"mpls_echo.sequence": firstSequence + i}).check(t, c.want, back, values{"udp.srcport": 3503, "mpls_echo.msg_type": 2})
			}
		})
	}
}
