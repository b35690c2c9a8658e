//go:build interop && linux

package interop

import (
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// STAMP (RFC 8762, RFC 8972, RFC 9503), against the scapy peer. The peer itself checks
// the timestamps, the copied and the zero fields, and that a reply is as long as its probe.

type stampTLV struct {
	Type  int
	Flags string
}

// stampEvent is a probe or a reply, as the peer received it.
type stampEvent struct {
	Source, Destination string
	Labels              []int
	Sequence, SSID      int
	SenderSequence      int        `json:"sender_sequence"`
	SenderTTL           int        `json:"sender_ttl"`
	TLVs                []stampTLV `json:"stamp_tlvs"`
}

func TestDelayThroughThePeersReflector(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	const step = 400_000 // microseconds
	near := func(got, want int) bool { return max(got-want, want-got) < step/4 }
	for f, offset := range map[family]time.Duration{ipv4: time.Hour, ipv6: -time.Hour} {
		inParallel(t, f.String(), func(t *testing.T) {
			r := ingressEnd(f).start(t, "measure-delay: true, delay-interval: 100",
				"--reflect", "--clock-offset-ms", strconv.FormatInt(offset.Milliseconds(), 10))
			awaitDelay := func(forward, back int) {
				t.Helper()
				got := r.agent.await(1, func(s rig.Session) bool {
					d := s.Delay
					return hasDelay(s) && near(*d.RoundTrip, forward+back) && near(d.ForwardChange, forward) && near(d.ReturnChange, back)
				})[0]
				if got.Delay.Forward != nil || got.Delay.Return != nil {
					t.Errorf("it gives a one-way delay, though the peer's clock is not synchronized: %+v", got.Delay)
				}
			}
			// These are more than a figure is drawn from.
			awaitProbes := func(since int) {
				r.peer.await(since, "stamp_probe", func(event) bool { return len(r.peer.all(since, "stamp_probe")) >= 20 })
			}
			awaitProbes(0)
			awaitDelay(0, 0)

			t.Log("the way there grows longer, and the time in the reflector does not count")
			r.peer.do("reflect", fields{"forward_ms": step / 1000, "hold_ms": step / 2000})
			awaitDelay(step, 0)
			r.peer.do("reflect", nil)
			awaitDelay(0, 0)

			t.Log("the peer's clock is set back by a minute")
			awaitProbes(r.peer.do("reflect", fields{"offset_ms": (offset - time.Minute).Milliseconds()}))
			awaitDelay(0, 0)

			t.Log("the way back grows longer")
			r.peer.do("reflect", fields{"return_ms": step / 1000})
			awaitDelay(0, step)

			bfd, probes := r.peer.await(0, "bfd", nil), r.peer.all(0, "stamp_probe")
			first := membersOf[stampEvent](t, probes[0])
			equal(t, "the addresses", []string{first.Source, first.Destination}, []string{bfd.Source, bfd.Destination})
			equal(t, "the labels", first.Labels, []int{100})
			for i, e := range probes {
				probe := membersOf[stampEvent](t, e)
				equal(t, "the sequence number and the SSID", []int{probe.Sequence, probe.SSID}, []int{i, first.SSID})
			}
		})
	}
}

func TestOurReflectorAnswersThePeer(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	const padding, node, path, unknown = 1, 9, 10, 200
	for _, f := range families {
		inParallel(t, f.String(), func(t *testing.T) {
			p := newPair(t)
			peer := p.startIngress(t, plainLSP(f), "--sessions", "0")
			startAgent(t, p.a, config{reflector: "enabled: true"})
			own, onLink := p.a.loopback(f), p.a.onLink(f)
			peer.process.Await(func() error {
				if len(peer.all(0, "stamp_reply")) > 0 {
					return nil
				}
				peer.do("send_stamp", fields{"destination": onLink})
				return errors.New("the reflector does not answer yet")
			})
			send := func(probe fields) stampEvent {
				t.Helper()
				all := fields{"destination": onLink, "ssid": 0xbeef, "ip_ttl": 77, "timeout_ms": 60_000}
				maps.Copy(all, probe)
				return membersOf[stampEvent](t, peer.ask("send_stamp", all, "stamp_reply"))
			}
			for name, c := range map[string]struct {
				probe  fields
				source string
				want   []stampTLV
			}{
				"a base packet":     {nil, onLink, nil},
				"no SSID":           {fields{"ssid": 0}, onLink, nil},
				"the other address": {fields{"destination": own}, own, nil},
				"padding":           {fields{"padding": 1001}, onLink, []stampTLV{{padding, ""}}},
				"an unknown TLV":    {fields{"tlvs": tlvs(unknown, "010203")}, onLink, []stampTLV{{unknown, "U"}}},
				"its own address":   {fields{"destination_node": own}, own, []stampTLV{{node, ""}}},
				"another's address": {fields{"destination_node": f.pick("203.0.113.9", "2001:db8:9::9")}, onLink, []stampTLV{{node, "U"}}},
				"the same link":     {fields{"control_code": 1}, onLink, []stampTLV{{path, ""}}},
				"all at once": {
					fields{"padding": 5, "destination_node": own, "control_code": 1, "tlvs": tlvs(unknown, "01")},
					own, []stampTLV{{padding, ""}, {node, ""}, {path, ""}, {unknown, "U"}},
				},
			} {
				reply := send(c.probe)
				equal(t, "the TLVs for "+name, fmt.Sprint(reply.TLVs), fmt.Sprint(c.want))
				equal(t, "the addresses for "+name, []string{reply.Source, reply.Destination}, []string{c.source, p.z.loopback(f)})
				equal(t, "the TTL and the number for "+name, []int{reply.SenderTTL, reply.Sequence}, []int{77, reply.SenderSequence})
			}

			// RFC 8972 §4 leaves open whether a malformed TLV was understood.
			for name, tlv := range map[string]fields{
				"a short address":   {"type": node, "value": "010203"},
				"an overlong value": {"type": padding, "value": "0102", "length": 3},
			} {
				if got := send(fields{"tlvs": []fields{tlv}}).TLVs; len(got) != 1 || !strings.Contains(got[0].Flags, "M") {
					t.Errorf("%s is not marked as malformed: %v", name, got)
				}
			}

			t.Log("a probe that asks for no reply gets none")
			since := peer.do("send_stamp", fields{"destination": onLink, "control_code": 0})
			send(nil)
			equal(t, "the replies to it and the next", len(peer.all(since, "stamp_reply")), 1)
		})
	}
}
