//go:build bench

package bench

import (
	"flag"
	"fmt"
	"strings"
	"testing"
	"time"
)

var roundTrips = flag.Int("round-trips", 1000, "how many sessions BenchmarkRoundTrips has")

// BenchmarkRoundTrips measures what the machine spends on one round trip, at both of its ends.
func BenchmarkRoundTrips(b *testing.B) {
	for _, list := range []string{"sbfd-session", "loop-session"} {
		for _, path := range []string{"sockets", kernel} {
			b.Run(list+"/"+path, func(b *testing.B) { measureRoundTrips(b, list, work{*roundTrips, 50 * time.Millisecond, path}) })
		}
	}
}

func measureRoundTrips(b *testing.B, list string, w work) {
	b.ReportMetric(0, "ns/op")
	near, far := pair(b)
	way := "labels: implicit-null"
	if list == "sbfd-session" {
		way = "labels: 100, remote-discriminator: 1"
		far.StartAgent(instance("reflector: {discriminators: [1], labels: [100], rate: 1000000}"), "--packet-path", w.path)
	} else {
		far.Sysctl("net/ipv4/ip_forward", "1")
	}
	var entries strings.Builder
	for i := range w.sessions {
		fmt.Fprintf(&entries, "{name: lsp%d, min-interval: %d, next-hop: 198.18.0.2, %s},\n", i, w.interval.Microseconds(), way)
	}
	agent := startSpeaker(near, w, mpls(list+": ["+entries.String()+"]")).agent
	awaitUp(b, agent, w.sessions)
	time.Sleep(3 * time.Second)

	falls, sent, busy := loggedFalls(agent), near.Sent("eth0"), busyTime(b)
	time.Sleep(*holdFor)
	each := busy() / time.Duration(near.Sent("eth0")-sent)
	b.ReportMetric(float64(each), "ns/round-trip")
	fmt.Printf("%s: %v: a round trip takes %v of CPU\n", b.Name(), w, each)
	report(b, float64(loggedFalls(agent)-falls), "flaps", 0)
}
