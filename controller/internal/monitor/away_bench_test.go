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
	o := newOutage(scriptOf(b, intent.String(), nil), false)
	o.stopController()
	o.cutOffAgents(o.nodes()...)
	o.cutFor("ab", 10*sec)
	o.startController()
	o.reconnect(sec, o.nodes()...)
	o.expectOnly(1)
	for b.Loop() {
		o.replay()
	}
}
