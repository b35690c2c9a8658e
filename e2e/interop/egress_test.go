//go:build interop && linux

package interop

import (
	"fmt"
	"slices"
	"strconv"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// Our egress, against the scapy ingress.

func TestEgressWithABinding(t *testing.T) {
	t.Parallel()
	for _, l := range lsps {
		inParallel(t, l.name, func(t *testing.T) {
			r := asEgress(t, l)
			s, own := r.up[0], r.a.loopback(l.family)
			equal(t, "kind, binding and ingress", []string{s.Kind, s.Binding, s.RemoteAddress}, []string{"lsp-egress", l.name, r.z.loopback(l.family)})
			reply := r.peer.await(0, "echo_reply", nil)
			equal(t, "code and subcode", []int{reply.ReturnCode, reply.ReturnSubcode}, []int{codeEgress, 1})
			equal(t, "the reply's source", reply.Source, own)
			equal(t, "the reply's discriminator", reply.Discriminator, 0)
			first := r.peer.await(0, "bfd", nil)
			equal(t, "the BFD source", first.Source, own)
			equal(t, "the BFD ports", []int{first.SourcePort, first.DestinationPort}, []int{s.SourcePort, 4784})
			r.holds()
		})
	}
}

func TestEgressWithOnlyStandardConfig(t *testing.T) {
	t.Parallel()
	for _, l := range lsps {
		if l.rsvp || l.stack() != "" && l.stack() != "explicit-null" {
			continue // RFC 9314 cannot name a tunnel or a label.
		}
		inParallel(t, l.name, func(t *testing.T) {
			p := newPair(t)
			text := readFile(t, "testdata/egress.json")
			r := &lspRun{pair: p, agent: startAgentWith(t, p.a, text), peer: p.startIngress(t, l)}
			r.awaitUp(t)
			foreign := r.peer.ask("send_echo", fields{"fec": "ldp," + l.family.pick("203.0.113.9/32", "2001:db8:9::9/128"), "discriminator": 9}, "echo_reply")
			equal(t, "the code for a prefix that is not its own", foreign.ReturnCode, codeNoMapping)
			r.holds()
			r.agent.await(1, isUp)

			since := r.peer.now()
			r.agent.apply(config{egress: "enabled: false"})
			equal(t, "our diagnostic", r.peer.awaitFall(since).RemoteDiag, diagAdminDown)
			r.agent.awaitDrops("egress-disabled", 1)
			r.agent.await(0, nil)
		})
	}
}

func TestEgressHonoursTheReplyMode(t *testing.T) {
	t.Parallel()
	for mode, replies := range map[int]bool{1: false, 2: true, 3: true, 4: false} {
		inParallel(t, strconv.Itoa(mode), func(t *testing.T) {
			r := asEgress(t, plainLSP(ipv4), "--reply-mode", strconv.Itoa(mode), "--ping-ms", "500")
			r.holds()
			equal(t, "whether it replied", len(r.peer.all(0, "echo_reply")) > 0, replies)
		})
	}
}

func TestEgressToleratesVendorsQuirks(t *testing.T) {
	t.Parallel()
	for _, l := range []lsp{plainLSP(ipv4), plainLSP(ipv6), {name: "php", family: ipv4}, {name: "php", family: ipv6}} {
		for _, options := range []string{"router-alert", "padding"} {
			inParallel(t, fmt.Sprint(l.name, "/", l.family, "/", options), func(t *testing.T) {
				r := asEgress(t, l, "--ip-options", options, "--repeat-discriminator", "--ping-ms", "400")
				equal(t, "the code for a repeated TLV 15", r.peer.await(r.peer.now(), "echo_reply", nil).ReturnCode, codeEgress)
				r.holds()
				r.agent.await(1, isUp)
			})
		}
	}
}

// RFC 7726 §2.1, §2.3
func TestEgressKeepsSeveralSessionsForAFEC(t *testing.T) {
	t.Parallel()
	r := asEgress(t, plainLSP(ipv4), "--discriminator", "1")
	// Only being told can now remove a session within the test's patience.
	c := r.config(timers)
	c.limits = "hold-time: 3600"
	r.agent.apply(c)
	r.peer.do("add", nil)
	r.peer.do("add", nil)
	r.peer.awaitUp(3)
	all := r.agent.await(3, isUp)
	r.agent.holds(r.up)

	isSecond := func(s rig.Session) bool { return s.RemoteDiscriminator == 2 }
	r.peer.awaitFall(r.peer.do("mute", fields{"session": 1}))
	r.agent.await(3, func(s rig.Session) bool { return isSecond(s) == (s.State == "down") })
	r.peer.do("unmute", fields{"session": 1})
	r.peer.awaitUp(3)
	r.agent.await(3, isUp)

	r.peer.do("remove", fields{"session": 1})
	r.agent.await(2, func(s rig.Session) bool { return !isSecond(s) })
	r.agent.holds(slices.DeleteFunc(all, isSecond))
}

func TestEgressLeavesNoOrphanWhenTheIngressRestarts(t *testing.T) {
	t.Parallel()
	r := asEgress(t, plainLSP(ipv4), "--discriminator", "1")
	c := r.config(timers)
	c.limits = "hold-time: 2"
	r.agent.apply(c)
	// A crash is a session that falls silent, and a new one in its place.
	r.peer.do("mute", fields{"session": 0})
	r.peer.do("add", nil)
	r.agent.holds(r.agent.await(1, func(s rig.Session) bool { return isUp(s) && s.RemoteDiscriminator == 2 }))
}

func TestEgressReturnsAfterItsOwnRestart(t *testing.T) {
	t.Parallel()
	r := asEgress(t, plainLSP(ipv6), "--ping-ms", "0")
	t.Log("it crashes while Up")
	since := r.peer.now()
	r.agent.reboot()
	r.peer.awaitFall(since)
	r.awaitUp(t)

	t.Log("it stops cleanly, and starts while the ingress is Down")
	since = r.peer.now()
	r.agent.stop()
	equal(t, "our diagnostic", r.peer.awaitFall(since).RemoteDiag, diagAdminDown)
	r.agent.Restart()
	r.awaitUp(t)
	r.holds()
}

// RFC 7726 §2.3
func TestEgressRemovesTheSessionWithItsFEC(t *testing.T) {
	t.Parallel()
	l := lsp{name: "tunnel", family: ipv4, rsvp: true}
	r := asEgress(t, l)
	since := r.peer.now()
	r.agent.apply(config{})
	equal(t, "our diagnostic", r.peer.awaitFall(since).RemoteDiag, diagAdminDown)
	r.peer.await(since, "echo_reply", func(e event) bool { return e.ReturnCode == codeNoMapping })
	r.agent.await(0, nil)

	r.agent.apply(r.config(timers))
	r.awaitUp(t)
}

func tlvs(typ int, value string) []fields { return []fields{{"type": typ, "value": value}} }

// RFC 8029 §4.4
func TestEgressAnswersOddRequestsAsPrescribed(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		inParallel(t, f.String(), func(t *testing.T) {
			r := asEgress(t, plainLSP(f))
			testReturnCodes(t, r, f)
			testUnanswered(t, r, f)
			r.holds()
			r.agent.await(1, isUp)
		})
	}
}

func testReturnCodes(t *testing.T, r *lspRun, f family) {
	type answer struct {
		Code, Subcode int
		Errored       []int
	}
	accepted, malformed := answer{codeEgress, 1, []int{}}, answer{codeMalformed, 0, []int{}}
	for name, c := range map[string]struct {
		request fields
		want    answer
	}{
		"another version":       {fields{"version": 2}, malformed},
		"no FEC stack":          {fields{"fec": "none"}, malformed},
		"an empty FEC stack":    {fields{"fec": "empty"}, malformed},
		"an overlong FEC stack": {fields{"fec_stack_length": 400}, malformed},
		"a short FEC":           {fields{"fec_length": 4}, malformed},
		"a truncated TLV":       {fields{"truncate": 38}, malformed},
		"a short TLV 15":        {fields{"discriminator_length": 2}, malformed},
		"a TLV 15 of zero":      {fields{"discriminator": 0}, malformed},
		"a mandatory TLV":       {fields{"tlvs": tlvs(99, "01020304")}, answer{codeNotUnderstood, 0, []int{99}}},
		"an unknown FEC type":   {fields{"fec": "raw,999,01020304"}, answer{codeNotUnderstood, 0, []int{1}}},
		"another FEC":           {fields{"fec": "ldp,203.0.113.9/32"}, answer{codeNoMapping, 1, []int{}}},
		"another LSP's label":   {fields{"labels": f.pick("0", "2")}, answer{codeWrongLabel, 1, []int{}}},
		"an unknown label":      {fields{"labels": "999/1"}, answer{codeNoLabelEntry, 1, []int{}}},
		"an unknown top label":  {fields{"labels": "999/1,100"}, answer{codeNoLabelEntry, 2, []int{}}},
		"an optional TLV":       {fields{"tlvs": tlvs(40000, "0102")}, accepted},
		"padding to copy":       {fields{"pad": "copy", "pad_length": 101}, accepted},
		"padding to drop":       {fields{"pad": "drop"}, accepted},
		"a TOS for the reply":   {fields{"reply_tos": 0x48}, accepted},
		"an RFC 4379 timestamp": {fields{"timestamp_sent": 0x40cd7b24_0001ce75}, accepted},
	} {
		if _, given := c.request["discriminator"]; !given && c.want.Code != codeEgress {
			c.request["discriminator"] = 9 // It must create no session.
		}
		reply := r.peer.ask("send_echo", c.request, "echo_reply")
		equal(t, "the answer to "+name, answer{reply.ReturnCode, reply.ReturnSubcode, reply.ErroredTypes}, c.want)
	}
	equal(t, "requests counted as not understood", r.agent.ShowAgent().Judged(codeNotUnderstood), 2)
}

func testUnanswered(t *testing.T, r *lspRun, f family) {
	since := r.peer.now()
	for _, c := range []struct {
		reason  string
		request fields
	}{
		{"truncated", fields{"truncate": 31}},
		{"echo-type", fields{"message_type": 2}},
		{"echo-type", fields{"global_flags": 2}}, // Only if the TTL expires, which it does not.
		{"echo-source", fields{"source": f.pick("127.0.0.1", "::1")}},
	} {
		r.agent.counts(c.reason, func() { r.peer.do("send_echo", c.request) })
	}
	// A packet in transit is not the agent's to answer.
	r.peer.ask("send_echo", fields{"labels": "999", "timeout_ms": 1000}, "echo_timeout")
	for _, reply := range r.peer.all(since, "echo_reply") {
		if reply.Session == nil {
			t.Errorf("it should have had no reply: %v", reply)
		}
	}
}
