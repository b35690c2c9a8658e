//go:build interop && linux

package interop

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// Our S-BFD initiator and reflector, against the scapy peer's.

// peersDiscriminator is in the range that Nokia's routers allow.
const peersDiscriminator = 524288

func initiatorTo(p *pair, l lsp, name string, more ...string) string {
	return join(member("name", name), l.fec(p.a, p.z), member("labels", l.stack()), member("next-hop", p.z.onLink(l.family)),
		member("source-addr", p.a.loopback(l.family)), timers, join(more...))
}

// startTwoInitiators returns once they are up. Over IPv4, the discriminator is the default of both ends.
func startTwoInitiators(t *testing.T, f family) (agent, *scapy) {
	t.Helper()
	p, l := newPair(t), plainLSP(f)
	var options []string
	var remote string
	if f == ipv6 {
		options = []string{"--discriminator", strconv.Itoa(peersDiscriminator)}
		remote = fmt.Sprint("remote-discriminator: ", peersDiscriminator)
	}
	peer := p.startScapy(t, "reflector", l, options)
	a := startAgent(t, p.a, config{initiators: []string{initiatorTo(p, l, "one", remote), initiatorTo(p, l, "two", remote, "entropy-label: 4711")}})
	a.await(2, upAfter(0))
	peer.awaitUp(2)
	return a, peer
}

// awaitPace waits until the peer has compared the packets' pace with an interval of at least this.
func (s *scapy) awaitPace(since, milliseconds int) {
	s.t.Helper()
	s.await(since, "pace", func(e event) bool { return e.Interval >= milliseconds*1000 })
}

func TestRFC7880_OurInitiatorObeysThePeersReflector(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		inParallel(t, f.String(), func(t *testing.T) {
			a, peer := startTwoInitiators(t, f)

			// Over IPv6 the reflector asks with a Poll, and over IPv4 without.
			since := peer.do("reflect", fields{"rx_ms": 750, "poll": f == ipv6})
			if f == ipv6 {
				peer.await(since, "poll_done", nil)
			}
			peer.awaitPace(since, 750)
			a.await(2, func(s rig.Session) bool { return upAfter(0)(s) && s.Timers.Tx == 750_000 })

			since = peer.do("reflect", fields{"rx_ms": 300, "admin_down": true})
			a.await(2, isDown("peer-admin-down"))
			peer.awaitPace(since, 1000)
			peer.do("reflect", fields{"admin_down": false})
			a.await(2, func(s rig.Session) bool { return s.State == "up" && s.Timers.Tx == 300_000 })
		})
	}
}

func TestRFC7880_7_3_3_OurInitiatorTakesOnlyItsReflectorsAnswers(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]fields{
		"with Demand, as its own probe has": {"demand": 1},
		"from another discriminator":        {"my_discriminator": 7},
	} {
		inParallel(t, name, func(t *testing.T) {
			a, peer := startTwoInitiators(t, ipv4)
			peer.do("damage", damage)
			a.await(2, isDown("timeout"))
			peer.do("damage", nil)
			a.await(2, upAfter(1))
		})
	}
}

func reflectorConfig(more ...string) config {
	return config{sbfdReflector: join(fmt.Sprintf("discriminators: [7, %d], labels: [100]", peersDiscriminator), join(more...))}
}

// startInitiators runs the peer with two sessions from one port, and returns once they are up.
func (p *pair) startInitiators(t *testing.T, l lsp, options ...string) *scapy {
	t.Helper()
	peer := p.startScapy(t, "initiator", l, append([]string{
		"--remote-discriminator", strconv.Itoa(peersDiscriminator), "--sessions", "2", "--one-port", "--trace",
	}, options...))
	peer.awaitUp(2)
	return peer
}

// Answers copy the Detect Mult, so a probe with one of these marks its answer.
const (
	markRefused = 100 + iota
	markAnswered
	markBurst
)

func (s *scapy) answersMarked(since, mark int) []event {
	return slices.DeleteFunc(s.all(since, "bfd"), func(e event) bool { return e.Multiplier != mark })
}

// awaitAnswer repeats a probe until it is answered. Earlier ones have had their turn by then.
func (s *scapy) awaitAnswer(probe fields) {
	s.t.Helper()
	since := s.now()
	s.process.Await(func() error {
		s.do("send_bfd", probe.with(fields{"multiplier": markAnswered}))
		if len(s.answersMarked(since, markAnswered)) == 0 {
			return fmt.Errorf("the probe %v is not answered", probe)
		}
		return nil
	})
}

func (f fields) with(more fields) fields {
	all := fields{}
	maps.Copy(all, f)
	maps.Copy(all, more)
	return all
}

// checkRefused sends a probe as a new initiator's, and as that of a session which the reflector knows.
func (s *scapy) checkRefused(what string, probe fields) {
	s.t.Helper()
	since := s.now()
	for _, sender := range []fields{nil, {"session": 0}} {
		s.do("send_bfd", probe.with(sender).with(fields{"multiplier": markRefused}))
		s.awaitAnswer(sender)
	}
	if answers := s.answersMarked(since, markRefused); len(answers) > 0 {
		s.t.Errorf("%s was answered: %v", what, answers)
	}
}

func TestRFC7881_OurReflectorAnswersThePeersInitiators(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		for _, way := range []string{"labelled", "routed"} {
			inParallel(t, fmt.Sprint(f, " ", way), func(t *testing.T) {
				p := newPair(t)
				p.fixNeighbours()
				a := startAgent(t, p.a, reflectorConfig())
				var options []string
				if way == "routed" {
					options = []string{"--target", p.a.loopback(f)}
				}
				peer := p.startInitiators(t, plainLSP(f), options...)
				peer.await(0, "poll_done", nil)

				peer.awaitAnswer(fields{"your_discriminator": 7})
				peer.awaitAnswer(fields{"session": 0, "source_port": 1024, "tx_us": 123_456, "poll": 1})
				if way == "labelled" {
					peer.awaitAnswer(fields{"labels": "none"})
					peer.awaitAnswer(fields{"labels": f.pick("0", "2"), "ip_options": "router-alert"})
					peer.awaitAnswer(fields{"labels": "999/1"}) // RFC 7881 §5.1.1
					peer.checkRefused("a probe in transit", fields{"labels": "999"})
				} else {
					peer.awaitAnswer(fields{"session": 0, "destination": p.a.onLink(f)})
				}
				for what, probe := range map[string]fields{
					"an answer":                       {"demand": 0, "state": "up", "source_port": 7784},
					"a probe without Demand":          {"demand": 0},
					"a probe from the reflector port": {"source_port": 7784},
					"another's discriminator":         {"your_discriminator": peersDiscriminator + 1},
					"a probe with no discriminator":   {"your_discriminator": 0, "state": "down"},
					"a probe of another version":      {"version": 2},
					"a probe that is cut short":       {"truncate": 23},
				} {
					peer.checkRefused(what, probe)
				}
				equal(t, "the initiators' changes of state", len(peer.all(0, "state")), 2)

				since := peer.now()
				a.apply(reflectorConfig("admin-down: true, required-min-rx-interval: 400000"))
				equal(t, "the diagnostic", peer.awaitFall(since).Diag, diagNeighborDown)
				a.apply(reflectorConfig("required-min-rx-interval: 400000"))
				equal(t, "the reflector's Required Min RX", peer.awaitUp(2)[0].Rx, 400_000)
			})
		}
	}
}

func TestRFC7881_7_OurReflectorKeepsToItsRateAndItsSources(t *testing.T) {
	t.Parallel()
	const rate, burst = 40, 1000
	for _, f := range families {
		inParallel(t, f.String(), func(t *testing.T) {
			p := newPair(t)
			p.fixNeighbours()
			limit := fmt.Sprint("rate: ", rate)
			a := startAgent(t, p.a, reflectorConfig(limit))
			peer := p.startInitiators(t, plainLSP(f))
			checkBurst := func(sender fields) {
				t.Helper()
				since := peer.do("send_bfd", sender.with(fields{"count": burst, "multiplier": markBurst}))
				peer.awaitAnswer(sender)
				if n := len(peer.answersMarked(since, markBurst)); n == 0 || n > burst/2 {
					t.Errorf("%d of a burst of %d were answered, at a rate of %d a second", n, burst, rate)
				}
			}

			stranger := fields{"source": p.z.onLink(f)}
			checkBurst(stranger)
			equal(t, "the changes of state of another source's sessions", len(peer.all(0, "state")), 2)
			checkBurst(fields{"session": 0})

			a.apply(reflectorConfig(fmt.Sprintf("allow-from: [%q]", p.z.prefix(f))))
			peer.checkRefused("a source that is not allowed", stranger)
			peer.checkRefused("its routed probe", stranger.with(fields{"labels": "none", "destination": p.a.loopback(f), "ip_ttl": 255}))
			peer.awaitUp(2)
			since := peer.now()
			a.apply(reflectorConfig(fmt.Sprintf("allow-from: [%q]", p.z.onLink(f)+f.pick("/32", "/128"))))
			peer.awaitAnswer(stranger)
			peer.await(since, "state", func(e event) bool { return e.Diag == diagExpired })
		})
	}
}
