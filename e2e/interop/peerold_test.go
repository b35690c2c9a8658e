//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// Traceroute with routers that know only RFC 4379, which the scapy peer plays.

func hopID(f family, hop int) string {
	return fmt.Sprintf(f.pick("203.0.113.%d", "2001:db8:113::%d"), hop)
}

// startOldPath runs the peer as routers of these kinds, with labels from 301 and none at the last.
func (p *pair) startOldPath(t *testing.T, f family, kinds []string) (peer *scapy, fec string) {
	t.Helper()
	fec = hopID(f, len(kinds)) + f.pick("/32", "/128")
	options := []string{"--fec", "ldp," + fec}
	for i, kind := range kinds {
		address, label := fmt.Sprintf(f.pick("198.18.%d.2", "2001:db8:18:%d::2"), i), 301+i
		if i == 0 {
			address = p.z.onLink(f)
		}
		if i == len(kinds)-1 {
			label = 3
		}
		options = append(options, "--hop", fmt.Sprintf("%s,%s,%s,%d", kind, hopID(f, i+1), address, label))
	}
	return p.startScapy(t, "old-path", lsp{family: f}, options), fec
}

// tracedHop is an item of what "trace -o json" prints.
type tracedHop struct {
	TTL         int
	From        string
	ReturnCode  int `json:"return-code"`
	Downstreams []struct{ MTU int }
}

func TestRFC4379_OurTraceCrossesThePeersOldRouters(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	for path, f := range map[string]family{"old old old": ipv4, "new old new old": ipv6, "old new old new": ipv4, "old silent old old": ipv6} {
		inParallel(t, path, func(t *testing.T) {
			p, kinds := newPair(t), strings.Fields(path)
			peer, fec := p.startOldPath(t, f, kinds)
			a := startAgent(t, p.a, config{})
			run := func(into any, command ...string) {
				t.Helper()
				out, err := a.CLI(append(command, "--labels", "301", "--next-hop", p.z.onLink(f), "--fec", fec, "--source", p.a.loopback(f), "-o", "json")...)
				if err != nil {
					t.Fatalf("%v\n%s", err, out)
				}
				rig.Check(t, json.Unmarshal([]byte(out), into))
			}

			var want []tracedHop
			for i, kind := range kinds {
				hop := tracedHop{TTL: i + 1}
				switch {
				case i == len(kinds)-1:
					hop.From, hop.ReturnCode = hopID(f, hop.TTL), codeEgress
				case kind != "silent":
					hop.From, hop.ReturnCode = hopID(f, hop.TTL), codeSwitched
					hop.Downstreams = []struct{ MTU int }{{1500 - i}}
				}
				want = append(want, hop)
			}
			var single struct{ Answers []tracedHop }
			run(&single, "trace")
			equal(t, "the trace", single.Answers, want)
			// Each router has verified what the one before said of it.
			for i := 1; i < len(kinds); i++ {
				if kinds[i-1] != "silent" && kinds[i] != "silent" {
					peer.await(0, "echo_request", func(e event) bool {
						return e.Hop == i+1 && e.AnswerCode == want[i].ReturnCode && len(e.Mappings) == 1 && e.Mappings[0].Address == hopID(f, i+1)
					})
				}
			}

			var several struct{ Paths []struct{ Hops []tracedHop } }
			run(&several, "trace", "--multipath")
			equal(t, "the paths", several.Paths, []struct{ Hops []tracedHop }{{want}})
			var ping struct{ OK bool }
			run(&ping, "ping", "--count", "1")
			equal(t, "whether the ping reached the egress", ping.OK, true)
		})
	}
}

func TestRFC4379_WeAnswerThePeersOldTrace(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	for _, f := range families {
		inParallel(t, f.String(), func(t *testing.T) {
			p, l := newPair(t), plainLSP(f)
			own, next := p.a.onLink(f), f.pick("198.51.100.9", "2001:db8:100::9")
			a := startAgent(t, p.a, config{
				bindings: []string{l.binding(p.z, p.a, timers)},
				transit:  []string{fmt.Sprintf("label: 300, %s, downstream: [{name: on, labels: 100, next-hop: %q}]", l.fec(p.z, p.a), next)},
			})
			peer := p.startScapy(t, "old-ingress", l, []string{"--fec", l.peerFEC(p.z, p.a)})
			step := func(label int, m any) event {
				return peer.ask("trace", fields{"labels": strconv.Itoa(label) + "/1", "mapping": m}, "hop")
			}

			right := fields{"address": own, "interface": own, "labels": "300"}
			for what, c := range map[string]struct {
				mapping fields
				code    int
			}{
				"the interface's address": {right, codeSwitched},
				"the router ID":           {right.with(fields{"address": p.a.loopback(f)}), codeSwitched},
				"all routers":             {fields{"address": f.pick("224.0.0.2", "ff02::2")}, codeSwitched},
				"an unknown neighbour":    {fields{"address": f.pick("127.0.0.1", "::1"), "labels": "300"}, codeUnknownUpstream},
				"another label":           {right.with(fields{"labels": "299"}), codeMismatch},
				"another interface":       {right.with(fields{"interface": p.z.onLink(f)}), codeMismatch},
			} {
				equal(t, "the answer to a mapping with "+what, step(300, c.mapping).ReturnCode, c.code)
			}

			flows := f.pick("", "00000000000000000000ffff") + "7f020100" + "87ff0ffc" // RFC 4379 §3.3.1
			transit := step(300, right.with(fields{"flags": 2, "multipath_type": 8, "multipath": flows}))
			equal(t, "the interface that it came by", transit.Interface, own)
			equal(t, "the mappings", transit.Mappings, []mapping{{Address: next, Interface: next, Labels: []int{100}, Multipath: flows}})

			// With the next hop's address, the same agent is the egress that its mapping names.
			equal(t, "the answer of an egress that is not the one named", step(100, "copied").ReturnCode, codeMismatch)
			p.a.AddAddress("eth0", next+f.pick("/24", "/64"))
			a.Await(func() error {
				if egress := step(100, "copied"); egress.ReturnCode != codeEgress {
					return fmt.Errorf("the egress answers %v", egress)
				}
				return nil
			})
		})
	}
}
