//go:build bench

package monitor_test

import (
	"fmt"
	"strings"
	"testing"
)

// BenchmarkReplay times the replay of a cut that took down 2,000 LSPs while the controller was away.
func BenchmarkReplay(b *testing.B) {
	var intent strings.Builder
	intent.WriteString(`network:
  nodes:
    - {name: a, addresses: [192.0.2.1], agent: "a.example:9339"}
    - {name: b, addresses: [192.0.2.2], agent: "b.example:9339"}
  links: [{name: ab, a: {node: a, address: 198.51.100.0}, z: {node: b, address: 198.51.100.1}}]
  lsps:
`)
	for i := range 2000 {
		fmt.Fprintf(&intent, "    - {name: l%d, from: a, to: b, labels: \"%d\", egress-labels: \"%[2]d\", hops: [ab]}\n", i, 100+i)
	}
	s := must(newSimulation(b, must(parseIntent("intent", []byte(intent.String()))), nil))
	h := keepHistory(s, false)
	s.wait(40 * sec)
	h.stopController()
	h.cutOff["a"], h.cutOff["b"] = true, true
	s.cut("ab")
	s.wait(10 * sec)
	s.heal("ab")
	s.wait(3 * sec)
	h.startController()
	for _, node := range []string{"a", "b"} {
		h.reconnect(node)
		s.wait(sec)
	}
	s.wait(30 * sec)
	told := len(s.published)
	h.replayAll()
	if s.expectOver(1); len(s.published) != told || len(s.published[0].Paths) != 2000 {
		s.fail("the cut is not told once, with all its LSPs")
	}
	for b.Loop() {
		h.replay()
	}
}
