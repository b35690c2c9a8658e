package discovery

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/merge"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// world is an intent, what the agents of a, b, c and d report, and the record so far.
type world struct {
	t        *testing.T
	declared *merge.Declared
	evidence Evidence
	record   Record
	// starting says that the agents that report have only just started.
	starting bool
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, evidence: Evidence{Agents: map[string]Agent{}, Routed: map[netip.Addr]bool{}}}
	w.declare("", "")
	return w
}

// declare sets the intent, with further nodes and with links.
func (w *world) declare(nodes, links string) {
	text := `network: {links: [` + links + `], nodes: [{name: a, agent: "a:1"}, {name: b, agent: "b:1"}, {name: c, agent: "c:1"}, {name: d, agent: "d:1"}, ` + nodes + `]}`
	document, err := schema.Network().ParseFile("intent.yaml", []byte(text))
	if err != nil {
		w.t.Fatal(err)
	}
	w.declared = merge.Read(document.Root.Child("network"))
}

// report sets interfaces from lines such as "a eth1 10.0.0.1/30 mpls via=10.0.0.2,b/eth1". The
// lines of a node replace all that it had. An interface's MAC is NODE/NAME, without any VLAN.
func (w *world) report(lines ...string) {
	fresh := map[string][]bus.Interface{}
	for _, line := range lines {
		words := strings.Fields(line)
		port, _, _ := strings.Cut(words[1], ".")
		i := bus.Interface{Name: words[1], MAC: words[0] + "/" + port, Loopback: strings.HasPrefix(port, "lo")}
		for _, word := range words[2:] {
			switch key, value, _ := strings.Cut(word, "="); key {
			case "mpls":
				i.MPLS = true
			case "nats":
				i.Management = true
			case "tunnel":
				i.MAC = ""
			case "vrf":
				i.VRF = value
			case "in":
				i.MemberOf = value
			case "peer":
				i.Peers = append(i.Peers, netip.MustParseAddr(value))
			case "sees", "via":
				addr, mac, _ := strings.Cut(value, ",")
				i.Neighbours = append(i.Neighbours, bus.Neighbour{Address: netip.MustParseAddr(addr), MAC: mac, NextHop: key == "via"})
			default:
				i.Addresses = append(i.Addresses, netip.MustParsePrefix(word))
			}
		}
		fresh[words[0]] = append(fresh[words[0]], i)
	}
	for node, interfaces := range fresh {
		w.evidence.Agents[node] = Agent{Live: true, Starting: w.starting, Features: []bus.Feature{bus.LinkSessions}, Interfaces: interfaces}
	}
	w.update()
}

// trace takes hops such as "RESPONDER at=ARRIVAL to=DOWNSTREAM", or "*" for one that is silent.
func (w *world) trace(from string, hops ...string) {
	trace := Trace{From: from}
	for _, hop := range hops {
		answer := &probe.Answer{Lost: hop == "*"}
		for word := range strings.FieldsSeq(strings.TrimPrefix(hop, "*")) {
			switch key, value, _ := strings.Cut(word, "="); key {
			case "at":
				answer.Interface = netip.MustParseAddr(value)
			case "to":
				answer.Downstreams = append(answer.Downstreams, probe.Downstream{Address: netip.MustParseAddr(value)})
			default:
				answer.From = netip.MustParseAddr(word)
			}
		}
		trace.Answers = append(trace.Answers, answer)
	}
	w.evidence.Traces = []Trace{trace}
	w.update()
}

// update also checks that the record outlasts being stored, and that it has come to rest.
func (w *world) update() {
	w.t.Helper()
	w.record = Update(w.record, w.declared, w.evidence)
	w.evidence.Traces = nil
	var stored Record
	data, err := json.Marshal(w.record)
	if err == nil {
		err = json.Unmarshal(data, &stored)
	}
	if err != nil {
		w.t.Fatal(err)
	}
	if again := Update(stored, w.declared, w.evidence); !reflect.DeepEqual(again, w.record) {
		w.t.Errorf("the same evidence changes\n%+v to\n%+v", w.record, again)
	}
}

func (w *world) topology() *merge.Topology { return merge.New(w.declared, w.record.Findings()) }

// wantLinks takes each as "NAME: NODE INTERFACE ADDRESS, NODE INTERFACE ADDRESS", or as its name alone.
func (w *world) wantLinks(want ...string) {
	w.t.Helper()
	var got []string
	t := w.topology()
	for _, name := range t.LinkNames() {
		l := t.Links[name]
		text := fmt.Sprintf("%s: %s %s %s, %s %s %s", name, l.A.Node, l.A.Interface, l.A.Address, l.Z.Node, l.Z.Interface, l.Z.Address)
		text = strings.ReplaceAll(strings.ReplaceAll(text, " invalid IP", ""), "  ", " ")
		if slices.Contains(want, name) {
			text = name
		}
		got = append(got, strings.TrimSpace(strings.ReplaceAll(text, " ,", ",")))
	}
	if !slices.Equal(got, want) {
		w.t.Errorf("links:\n got %q\nwant %q", got, want)
	}
}

func (w *world) wantLoopbacks(node, want string) {
	w.t.Helper()
	if got := fmt.Sprint(w.topology().Loopbacks[node]); got != want {
		w.t.Errorf("%s has the loopbacks %s, want %s", node, got, want)
	}
}
