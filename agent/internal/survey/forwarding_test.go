package survey

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func reporting(table uint32, prefixes ...string) *spec.Config {
	reported := new(spec.ReportedRoutes)
	for _, text := range prefixes {
		reported.Prefixes = append(reported.Prefixes, netip.MustParsePrefix(text))
	}
	return &spec.Config{Reported: map[uint32]*spec.ReportedRoutes{table: reported}}
}

// kernel has MPLS, which that of the tests' host may lack. It has the address 192.0.2.1, and the VRF red with table 7.
type kernel struct {
	Network
	tracker watch.Tracker
	// Every answer is one fact.
	all      watch.Fact
	routes   map[string][]frame.Hop
	labels   map[mpls.Label][]frame.Hop
	down     string
	labelled frame.VRF
}

var red = frame.VRF{Name: "red", Index: 70, Table: 7}

func (k *kernel) Tracker() *watch.Tracker       { return &k.tracker }
func (k *kernel) LabelledVRF() frame.VRF        { return k.labelled }
func (k *kernel) VRFWithTable(uint32) frame.VRF { return red }
func (k *kernel) VRF(string) (frame.VRF, error) { return red, nil }

func (k *kernel) Owns(_ frame.VRF, prefix netip.Prefix) bool {
	return prefix.String() == "192.0.2.1/32"
}

func (k *kernel) Interface(name string) (frame.Interface, error) {
	if name == k.down {
		return frame.Interface{}, errors.New("it is down")
	}
	return frame.Interface{}, nil
}

func (k *kernel) Route(table uint32, prefix netip.Prefix) ([]frame.Hop, error) {
	k.tracker.Read(&k.all)
	return k.routes[fmt.Sprint(table, " ", prefix)], nil
}

func (k *kernel) Switched(number mpls.Label) []frame.Hop {
	k.tracker.Read(&k.all)
	return k.labels[number]
}

func (k *kernel) LabelsLike(like frame.Hop) (found []mpls.Label) {
	k.tracker.Read(&k.all)
	for number, hops := range k.labels {
		if slices.ContainsFunc(hops, func(h frame.Hop) bool { return keyOf(h) == keyOf(like) }) {
			found = append(found, number)
		}
	}
	return found
}

func via(link byte, labels ...mpls.Label) frame.Hop {
	return frame.Hop{Interface: fmt.Sprint("eth", link), Gateway: netip.AddrFrom4([4]byte{198, 18, link, 2}), Labels: labels}
}

// want checks all entries, once the watchers have seen the kernel as it is now.
func (k *kernel) want(t *testing.T, f *forwarding, want ...string) {
	t.Helper()
	k.tracker.Change(&k.all)
	for _, owner := range k.tracker.Due() {
		owner.(routing.Follower)()
	}
	var got []string
	taken := f.take()
	for _, r := range taken.Routes {
		got = append(got, fmt.Sprint(r.Table, " ", r.Prefix, " ", r.NextHops, " ", r.Local))
	}
	for _, l := range taken.Labels {
		got = append(got, fmt.Sprint(l.Label, " ", l.NextHops, " ", l.Local))
	}
	slices.Sort(got)
	if got = slices.Compact(got); !slices.Equal(got, want) {
		t.Fatalf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestLabelsThatLeadWhereAFECDoesOrDidAreReported(t *testing.T) {
	const far = "254 192.0.2.9/32"
	k := &kernel{
		routes: map[string][]frame.Hop{far: {via(1, 900)}},
		labels: map[mpls.Label][]frame.Hop{16: {via(1, 900)}, 17: {via(1, 901)}, 18: {via(2, 0)}, 19: {{Interface: "lo", Loopback: true}}},
	}
	f := newForwarding(k)
	f.configure(reporting(rules.MainTable, "192.0.2.9/32").Reported)
	k.want(t, f, "0 192.0.2.9/32 [{eth1 198.18.1.2 [900]}] false", "16 [{eth1 198.18.1.2 [900]}] false")

	k.routes[far] = []frame.Hop{via(2, 0), via(3)}
	k.labels[16] = []frame.Hop{via(4, 444)}
	k.down = "eth3"
	k.want(t, f, "0 192.0.2.9/32 [{eth2 198.18.2.2 [0]}] false", "16 [{eth4 198.18.4.2 [444]}] false", "18 [{eth2 198.18.2.2 [0]}] false")

	delete(k.labels, 16)
	k.labels[20] = []frame.Hop{via(3)}
	k.want(t, f, "0 192.0.2.9/32 [{eth2 198.18.2.2 [0]}] false", "16 [] false", "18 [{eth2 198.18.2.2 [0]}] false", "20 [] false")

	f.configure(reporting(rules.MainTable, "192.0.2.1/32").Reported)
	if !f.changes.First {
		t.Error("a FEC is removed without the whole tables")
	}
	k.want(t, f, "0 192.0.2.1/32 [] true", "16 [] false", "19 [] true")
	f.configure(nil)
	k.want(t, f)
}

func TestAFECIsLookedUpInItsVRFOrTable(t *testing.T) {
	k := &kernel{routes: map[string][]frame.Hop{
		"254 192.0.2.8/32": {via(1)}, "254 192.0.2.9/32": {via(1)}, "7 192.0.2.9/32": {{Interface: "eth2"}},
	}}
	f := newForwarding(k)
	f.configure(reporting(7, "192.0.2.9/32").Reported)
	k.want(t, f, "7 192.0.2.9/32 [{eth2 192.0.2.9 []}] false")

	named := reporting(rules.MainTable, "192.0.2.8/32", "192.0.2.9/32").Reported
	named[rules.MainTable].PutIn("red")
	f.configure(named)
	k.want(t, f, "0 192.0.2.8/32 [] false", "0 192.0.2.9/32 [{eth2 192.0.2.9 []}] false")

	k.labelled = red
	f.configure(reporting(rules.MainTable, "192.0.2.8/32", "192.0.2.9/32").Reported)
	k.want(t, f, "0 192.0.2.8/32 [{eth1 198.18.1.2 []}] false", "0 192.0.2.9/32 [{eth2 192.0.2.9 []}] false")
}
