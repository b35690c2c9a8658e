//go:build interop && linux

package interop

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func withoutICMP(frames []dissection) traffic {
	return slices.DeleteFunc(frames, func(d dissection) bool { return d.has("icmp") })
}

func TestTsharkReadsTheOldDownstreamMapping(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	startAgent(t, p.z, config{transit: []string{"label: 300, downstream: [{name: on, labels: 301/302, next-hop: 198.51.100.9}]"}})
	agent := startAgent(t, p.a, config{})
	// A reply whose first TLV is a detailed mapping is lost, so the agent asks again with the old one.
	p.a.Script("nft 'table inet firewall { chain only { type filter hook input priority filter; udp sport 3503 @th,320,16 20 drop; }; }'")
	finish := startCapture(t, p.a)
	agent.Await(func() error {
		out, _ := agent.CLI("trace", "--labels", "300", "--next-hop", "198.51.100.2", "--max-ttl", "1", "--timeout", "1s")
		if !strings.Contains(out, "out 301/302 to 198.51.100.9") {
			return fmt.Errorf("the trace shows\n%s", out)
		}
		return nil
	})

	all := withoutICMP(finish())
	sentBy(t, p.a, all).where(t, values{"mpls_echo.tlv.type": "1,2"}).check(t, echoValues(values{
		"tlv.ds_map.mtu": 1500, "tlv.ds_map.addr_type": 1, "tlv.ds_map.flag_i": 1, "tlv.ds_map.ds_ip": "198.51.100.2",
		"tlv.ds_map.int_ip": "198.51.100.2", "tlv.ds_map.hash_type": 0, "tlv.ds_map.multi_len": 0, "tlv.ds_map.mp_label": 300,
	}))
	sentBy(t, p.z, all).where(t, values{"mpls_echo.tlv.type": "2,7"}).check(t, echoValues(values{
		"return_code": 8, "tlv.ds_map.mtu": 1500, "tlv.ds_map.int_ip": "198.51.100.9", "tlv.ds_map.mp_label": "301,302", "tlv.ds_map.mp_bos": "0,1",
	}))
}

func TestTsharkReadsATraceOfATree(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p := newPair(t)
	const common = "name: tv, fec: {root: 192.0.2.1, sr: {tree-id: 7, instance-id: 2}}, "
	startAgent(t, p.z, config{
		tails:   []string{common + "labels: 500, source-addr: 192.0.2.2"},
		transit: []string{"label: 500, downstream: [{name: a, labels: 501, next-hop: 198.51.100.8}, {name: b, labels: 502, next-hop: 198.51.100.9}]"},
	})
	agent := startAgent(t, p.a, config{heads: []string{common + "branch: [{name: z, labels: 500, next-hop: 198.51.100.2}], tail: [{address: 192.0.2.2}]"}})
	finish := startCapture(t, p.a)
	agent.Await(func() error {
		_, err := agent.CLI("trace", "tv")
		return err
	})

	all := withoutICMP(finish())
	requests := all.where(t, values{"mpls_echo.msg_type": 1, "mpls.ttl": 1})
	requests.check(t, echoValues(values{"flag_t": 1, "tlv.type": "1,20", "tlv.fec.type": 41, "tlv.fec.len": 14, "tlv.dd_map.addr_type": 2}))
	// tshark does not know the sub-TLV's fields, so they are held to the figure in RFC 9961 §3.2.1.1.
	equal(t, "the FEC", hex.EncodeToString(requests[0].octets(t, "mpls_echo.tlv.fec.value")), "00010400c0000201000000070002")
	all.where(t, values{"mpls_echo.tlv.type": "20,20,7"}).check(t, echoValues(values{
		"return_code": 3, "flag_t": 0, "tlv.dd_map.int_ip": "198.51.100.8,198.51.100.9", "tlv.dd_map.return_code": "8,8", "subtlv.label": "501,502",
	}))
}
