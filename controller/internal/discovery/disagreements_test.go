package discovery

import (
	"fmt"
	"testing"
)

func TestDisagreements(t *testing.T) {
	for link, want := range map[string]string{
		"a: {node: a, interface: e1, address: 10.0.0.1}, z: {node: b}": "[]",
		"a: {node: a}, z: {node: d}":                                   "[]",
		"a: {node: a, interface: e1}, z: {node: switch}":               "[]",
		"a: {node: a, interface: e1}, z: {node: c}":                    "[{link w e1 of a leads to b, and not to c}]",
		"a: {node: a}, z: {node: b, address: 10.0.0.6}":                "[{link w e2 of b has the address 10.0.0.2, and not 10.0.0.6}]",
		"a: {node: a, interface: uplink}, z: {node: c}":                "[{link w a has no interface uplink}]",
		"monitored: false":                                             "[{link w no link of that name has been found}]",
	} {
		w := newWorld(t)
		w.declare("{name: switch}", "{name: w, "+link+"}")
		w.report("a e1 10.0.0.1/30", "b e2 10.0.0.2/30", "c e1")
		if got := fmt.Sprint(Compare(w.topology(), nil, w.evidence.Agents)); got != want {
			t.Errorf("%s:\n got %s\nwant %s", link, got, want)
		}
	}
}

func TestAnInterfaceThatVanishesIsAFaultAndNoDisagreement(t *testing.T) {
	w := newWorld(t)
	w.declare("", "{name: w, a: {node: a, interface: e1, address: 10.0.0.1}, z: {node: b}}")
	w.report("a e1 10.0.0.1/30", "b e2 10.0.0.2/30")
	w.report("a lo")
	if got := Compare(w.topology(), nil, w.evidence.Agents); got != nil {
		t.Errorf("got %v", got)
	}
}

func TestANodeWithoutItsLoopbackIsToldOf(t *testing.T) {
	w := newWorld(t)
	w.declare(`{name: e, agent: "e:1", addresses: [192.0.2.5]}`, "")
	w.evidence.Agents["c"] = Agent{Live: true}
	w.report("a lo 192.0.2.1/32", "b lo 127.0.0.1/8", "e lo 192.0.2.55/32")
	var got string
	for _, d := range Compare(w.topology(), []Mesh{{Name: "m", Nodes: []string{"a", "b", "c", "d"}}}, w.evidence.Agents) {
		got += d.Name + ": " + d.Text + "\n"
	}
	const want = `e: the router does not have the address 192.0.2.5
b: mesh m leaves it out, since it has no loopback address of its own; give the router one, or give the node its addresses
c: mesh m leaves it out, since its agent is too old to report a loopback; upgrade the agent, or give the node its addresses
`
	if got != want {
		t.Errorf("got:\n%s", got)
	}
}

func TestALinkWithItsEndsSwappedIsSuggested(t *testing.T) {
	w := newWorld(t)
	w.declare("{name: a2}", "{name: b-a, monitored: false}, {name: b-a2, a: {node: b}, z: {node: a2}}")
	w.report("a e1 10.0.0.1/30", "b e2 10.0.0.2/30")
	const want = `[{link b-a no link of that name has been found; did you mean "a-b"?}]`
	if got := fmt.Sprint(Compare(w.topology(), nil, w.evidence.Agents)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
