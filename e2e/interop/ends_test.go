//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// patiently gives the peer the patient timers too.
func patiently(peerOptions ...string) []string {
	return append([]string{"--tx-ms", "100", "--rx-ms", "100", "--multiplier", "50"}, peerOptions...)
}

// membersOf reads the members of an event that only some tests look at.
func membersOf[T any](t *testing.T, e event) (members T) {
	t.Helper()
	rig.Check(t, json.Unmarshal([]byte(e.line), &members))
	return members
}

// tally is the peer's account of a session's numbers and padding.
type tally struct {
	// Skipped counts the peer's own numbers. The rest is about the agent's packets.
	Skipped                          int
	Numbered, Missed, Late, Repeated int
	PayloadSize                      int  `json:"payload_size"`
	PaddingZero                      bool `json:"padding_zero"`
	DontFragment                     bool `json:"dont_fragment"`
}

// tally returns that of the peer's first session.
func (s *scapy) tally() tally {
	s.t.Helper()
	status := s.ask("status", nil, "status")
	sessions := membersOf[struct{ Sessions []tally }](s.t, status).Sessions
	if len(sessions) == 0 {
		s.t.Fatalf("the peer has no session: %v", status)
	}
	return sessions[0]
}

// awaitTally waits until the tally matches.
func (s *scapy) awaitTally(what string, match func(tally) bool) (got tally) {
	s.t.Helper()
	s.process.Await(func() error {
		if got = s.tally(); !match(got) {
			return fmt.Errorf("want %s at the peer, got %+v", what, got)
		}
		return nil
	})
	return got
}

// end is a part that the agent plays against the peer.
type end struct {
	name   string
	family family
	// config returns the agent's config, with the members given for its session.
	config func(p *pair, members string) config
	peer   func(t *testing.T, p *pair, options ...string) *scapy
	// A head only sends, and a tail only receives.
	sends, receives bool
}

func ingressEnd(f family) end {
	l := plainLSP(f)
	return end{
		name: fmt.Sprint("ingress/", f), family: f, sends: true, receives: true,
		config: func(p *pair, members string) config {
			return config{ingress: []string{l.ingress(p.a, p.z, patient, members)}}
		},
		peer: func(t *testing.T, p *pair, options ...string) *scapy { return p.startEgress(t, l, options...) },
	}
}

func egressEnd(f family) end {
	l := plainLSP(f)
	return end{
		name: fmt.Sprint("egress/", f), family: f, sends: true, receives: true,
		config: func(p *pair, members string) config {
			return config{bindings: []string{l.binding(p.z, p.a, patient, members)}}
		},
		peer: func(t *testing.T, p *pair, options ...string) *scapy { return p.startIngress(t, l, options...) },
	}
}

func pseudowireEnd(v vccv) end {
	return end{
		name: "pseudowire/" + v.String(), family: v.family, sends: true, receives: true,
		config: func(p *pair, members string) config {
			return config{pseudowires: []string{strings.Replace(v.entry(p.a, p.z, members), timers, patient, 1)}}
		},
		peer: func(t *testing.T, p *pair, options ...string) *scapy { return p.startPseudowire(t, v, options...) },
	}
}

func headEnd(tr tree) end {
	return end{
		name: "head/" + tr.String(), family: tr.family, sends: true,
		config: func(p *pair, members string) config { return config{heads: []string{tr.head(p, 300, members)}} },
		peer: func(t *testing.T, p *pair, options ...string) *scapy {
			return p.startTreePeer(t, "tail", tr, p.a, options...)
		},
	}
}

func tailEnd(tr tree) end {
	return end{
		name: "tail/" + tr.String(), family: tr.family, receives: true,
		config: func(p *pair, members string) config { return config{tails: []string{tr.tail(p.z, members)}} },
		peer: func(t *testing.T, p *pair, options ...string) *scapy {
			return p.startTreePeer(t, "head", tr, p.z, append(options, "--bootstrap", "--bootstrap-ms", "1000", "--startup-ms", "500")...)
		},
	}
}

// start runs the peer and the agent, and waits until both are Up.
func (e end) start(t *testing.T, members string, peerOptions ...string) *lspRun {
	t.Helper()
	p := newPair(t)
	r := &lspRun{pair: p, peer: e.peer(t, p, patiently(peerOptions...)...), config: func(members ...string) config {
		c := e.config(p, join(members...))
		c.keyChains = []string{nullChain}
		return c
	}}
	r.agent = startAgent(t, p.a, r.config(members))
	r.awaitUpAfter(0)
	return r
}

// awaitUpAfter is awaitUp for any end, and for a session that has fallen so many times.
func (r *lspRun) awaitUpAfter(falls int) {
	r.agent.t.Helper()
	r.up = r.agent.await(1, upAfter(falls))
	r.peer.awaitUp(1)
}
