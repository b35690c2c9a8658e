//go:build interop && linux

package interop

import (
	"fmt"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// tsharkFECs has each kind of FEC, with the fields under mpls_echo that tshark
// should find. It knows no more of the generalized PWid than its type.
var tsharkFECs = map[string]values{
	"bgp: 203.0.113.0/25":        {"tlv.fec.type": 12, "tlv.fec.bgp_ipv4": "203.0.113.0", "tlv.fec.bgp_len": 25},
	`bgp: "2001:db8:9::/48"`:     {"tlv.fec.type": 13, "tlv.fec.bgp_ipv6": "2001:db8:9::", "tlv.fec.bgp_len": 48},
	"generic: 203.0.113.0/26":    {"tlv.fec.type": 14, "tlv.fec.gen_ipv4": "203.0.113.0", "tlv.fec.gen_ipv4_mask": 26},
	`generic: "2001:db8:9::/49"`: {"tlv.fec.type": 15, "tlv.fec.gen_ipv6": "2001:db8:9::", "tlv.fec.gen_ipv6_mask": 49},
	"nil: 4711":                  {"tlv.fec.type": 16, "tlv.fec.nil_label": 4711},
	`vpn: {rd: "64500:7", prefix: 10.1.0.0/16}`: {
		"tlv.fec.type": 6, "tlv.fec.vpn_route_dist": "00:00:fb:f4:00:00:00:07", "tlv.fec.vpn_ipv4": "10.1.0.0", "tlv.fec.vpn_len": 16,
	},
	`vpn: {rd: "192.0.2.1:7", prefix: "fd00::/8"}`: {
		"tlv.fec.type": 7, "tlv.fec.vpn_route_dist": "00:01:c0:00:02:01:00:07", "tlv.fec.vpn_ipv6": "fd00::", "tlv.fec.vpn_len": 8,
	},
	`l2vpn: {rd: "65536:7", sender-ve: 1, receiver-ve: 2, encapsulation: 19}`: {
		"tlv.fec.type": 8, "tlv.fec.l2vpn_route_dist": "00:02:00:01:00:00:00:07",
		"tlv.fec.l2vpn_send_ve_id": 1, "tlv.fec.l2vpn_recv_ve_id": 2, "tlv.fec.l2vpn_encap_type": 19,
	},
	"pwid: {sender: 192.0.2.1, remote: 192.0.2.2, id: 70000}": {
		"tlv.fec.type": 10, "tlv.fec.l2cid_sender": "192.0.2.1", "tlv.fec.l2cid_remote": "192.0.2.2", "tlv.fec.l2cid_vcid": 70000, "tlv.fec.l2cid_encap": 5,
	},
	`pwid: {sender: "2001:db8::1", remote: "2001:db8::2", id: 70000, type: 4}`: {
		"tlv.fec.type": 24, "tlv.fec.pw_ipv6_128_sender": "2001:db8::1", "tlv.fec.pw_ipv6_128_remote": "2001:db8::2",
		"tlv.fec.len": 38, // tshark 4.0 reads only two of the PW ID's four octets.
	},
	`generalized-pwid: {sender: 192.0.2.1, remote: 192.0.2.2, saii: {value: "0a:0b"}, taii: {type: 2, value: "0c:0d"}}`: {
		"tlv.fec.type": 11, "tlv.fec.value": "c0:00:02:01:c0:00:02:02:00:05:01:00:01:02:0a:0b:02:02:0c:0d",
	},
	`generalized-pwid: {sender: "2001:db8::1", remote: "2001:db8::2", agi: {value: "0a:0b:0c:0d"}}`: {"tlv.fec.type": 25, "tlv.fec.len": 44},
	"static: {source: {global-id: 1, node-id: 192.0.2.7, tunnel-id: 2}, destination: {global-id: 4, node-id: 192.0.2.8, tunnel-id: 5}, lsp-id: 3}": {
		"tlv.fec.type": 22, "lspping.tlv.src.gid": 1, "lspping.tlv.src.nid": "192.0.2.7", "lspping.tlv.tunnel.no": 2, "lspping.tlv.lsp.no": 3,
		"lspping.tlv.dst.gid": 4, "lspping.tlv.dst.nid": "192.0.2.8", "lspping.tlv.dst.tunnel.no": 5,
	},
	"sr-prefix: {prefix: 192.0.2.2/32, igp: ospf}": {"tlv.fec.type": 34, "tlv.fec.igp_ipv4": "192.0.2.2", "tlv.fec.igp_mask": 32, "tlv.fec.igp_protocol": 1},
	`sr-prefix: {prefix: "2001:db8::2/128"}`:       {"tlv.fec.type": 35, "tlv.fec.igp_ipv6": "2001:db8::2", "tlv.fec.igp_mask": 128, "tlv.fec.igp_protocol": 0},
	"sr-adjacency: {igp: ospf, local: 198.51.100.1, remote: 198.51.100.2, advertising-node: 192.0.2.1, receiving-node: 192.0.2.2}": {
		"tlv.fec.type": 36, "tlv.fec.igp_adj_type": 4, "tlv.fec.igp_adj_local_id.ipv4": "198.51.100.1", "tlv.fec.igp_adj_remote_id.ipv4": "198.51.100.2",
		"tlv.fec.igp_adj_adv_node_id.ospf": "c0:00:02:01", "tlv.fec.igp_adj_rec_node_id.ospf": "c0:00:02:02",
	},
	`sr-adjacency: {igp: isis, local: "fe80::1", remote: "fe80::2", advertising-node: 0000.0000.00a1, receiving-node: 0000.0000.00a2}`: {
		"tlv.fec.type": 36, "tlv.fec.igp_adj_type": 6, "tlv.fec.igp_adj_local_id.ipv6": "fe80::1", "tlv.fec.igp_adj_remote_id.ipv6": "fe80::2",
		"tlv.fec.igp_adj_adv_node_id.isis": "00:00:00:00:00:a1", "tlv.fec.igp_adj_rec_node_id.isis": "00:00:00:00:00:a2",
	},
}

func echoValues(fields values) values {
	want := values{}
	for name, value := range fields {
		want["mpls_echo."+name] = value
	}
	return want
}

func TestTsharkAgreesOnEachFEC(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	var near, far config
	wants := map[int]values{}
	for fec, fields := range tsharkFECs {
		label := 100 + len(wants)
		common := fmt.Sprintf("name: l%d, labels: %[1]d, fec: {%s}, %s", label, fec, timers)
		near.ingress = append(near.ingress, common+", next-hop: 198.51.100.2, source-addr: 192.0.2.1")
		far.bindings, wants[label] = append(far.bindings, common), echoValues(fields)
	}
	startAgent(t, p.z, far)
	finish := startCapture(t, p.a)
	agent := startAgent(t, p.a, near)
	agent.holds(agent.await(len(wants), isUp))
	sent := sentBy(t, p.a, finish())
	for label, want := range wants {
		sent.where(t, values{"mpls.label": label, "mpls_echo.msg_type": 1}).check(t, want)
	}
}

func TestTsharkReadsATraceAndATunnel(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p, l := newPair(t), plainLSP(ipv4)
	startAgent(t, p.z, config{
		bindings: []string{l.binding(p.a, p.z, timers, "mpls-in-udp: true")},
		transit:  []string{"label: 300, downstream: [{name: on, labels: 301/302, next-hop: 198.51.100.9}]"},
	})
	finish := startCapture(t, p.a)
	agent := startAgent(t, p.a, config{ingress: []string{join("name: udp, labels: 100, mpls-in-udp: true, next-hop: 192.0.2.2", l.fec(p.a, p.z), timers)}})
	up := agent.await(1, isUp)
	_, err := agent.CLI("trace", "--labels", "300", "--next-hop", "198.51.100.2", "--max-ttl", "1")
	equal(t, "whether a trace that ends at a transit router fails", err != nil, true)
	_, err = agent.CLI("ping", "udp", "--count", "1", "--size", "1000")
	rig.Check(t, err)
	agent.holds(up)

	all := traffic(slices.DeleteFunc(finish(), func(d dissection) bool { return d.has("icmp") }))
	all.where(t, values{"mpls.label": 300}).check(t, values{"mpls.ttl": 1}, echoValues(values{
		"tlv.dd_map.flag_i": 1, "tlv.dd_map.ds_ip": "198.51.100.2", "tlv.dd_map.int_ip": "198.51.100.2", "subtlv.label": 300,
	}))
	all.where(t, values{"mpls_echo.return_code": 8}).check(t, echoValues(values{
		"return_subcode": 1, "tlv.dd_map.addr_type": 1, "tlv.dd_map.int_ip": "198.51.100.9", "subtlv.label": "301,302", "subtlv.s_bit": "0,1",
		"tlv.ilso_ipv4.int_addr": "198.51.100.2", "tlv.ilso_ipv4.label": 300, "tlv.ilso_ipv4.ttl": 1,
	}))
	all.where(t, values{"udp.dstport": "6635,3784"}).check(t, values{"mpls.label": 100, "ip.ttl": "255,1", "udp.checksum.status": "1,1", "bfd.version": 1})
	all.where(t, values{"udp.dstport": "6635,3503", "ip.len": "1032,1000"})
}
