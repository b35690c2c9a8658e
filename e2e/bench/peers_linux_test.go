//go:build bench

package bench

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// multihop makes a contender of a program that runs multihop IP sessions. Each has an
// address of its own at either end.
func multihop(start func(b *testing.B, node *rig.Node, w work, ends [][2]netip.Addr) speaker) contender {
	return func(b *testing.B, near, far *rig.Node, w work) (speakers [2]speaker) {
		var limit syscall.Rlimit // Setting it lets our children have it. BIRD and FRR take a socket for each session.
		rig.Check(b, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
		limit.Cur = min(limit.Max, 8192)
		rig.Check(b, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit))

		near.AddRoute("198.19.128.0/17", "198.18.0.2")
		far.AddRoute("198.19.0.0/17", "198.18.0.1")
		nodes, ends := [2]*rig.Node{near, far}, [2][][2]netip.Addr{}
		for side, node := range nodes {
			address := func(side, i int) netip.Addr { return netip.AddrFrom4([4]byte{198, 19, byte(side<<7 | i>>8), byte(i)}) }
			for i := 1; i <= w.sessions; i++ {
				node.AddAddress("lo", address(side, i).String()+"/32")
				ends[side] = append(ends[side], [2]netip.Addr{address(side, i), address(1-side, i)})
			}
		}
		for side, node := range nodes {
			speakers[side] = start(b, node, w, ends[side])
		}
		return speakers
	}
}

func pathpulseIP(_ *testing.B, node *rig.Node, w work, ends [][2]netip.Addr) speaker {
	var groups strings.Builder
	for _, e := range ends {
		fmt.Fprintf(&groups, "{source-addr: %v, dest-addr: %v, rx-ttl: 254, min-interval: %d},\n", e[0], e[1], w.interval.Microseconds())
	}
	return startSpeaker(node, w, instance("ip-mh: {session-groups: {session-group: ["+groups.String()+"]}}"))
}

func birdIP(b *testing.B, node *rig.Node, w work, ends [][2]netip.Addr) speaker {
	config := fmt.Sprintf("multihop { interval %d ms; multiplier 3; };\n", w.interval.Milliseconds())
	for _, e := range ends {
		config += fmt.Sprintf("neighbor %v local %v multihop on;\n", e[1], e[0])
	}
	bird := node.StartBIRD(config)
	// since has the time of each session's last change, if it is up. BIRD counts no falls.
	since := func() map[string]string {
		out, err := bird.Ask("show bfd sessions")
		rig.Check(b, err)
		times := map[string]string{}
		for line := range strings.Lines(out) {
			if f := strings.Fields(line); len(f) == 6 && f[2] == "Up" {
				times[f[0]] = f[3]
			}
		}
		return times
	}
	return speaker{pid: bird.PID(), up: func() int { return len(since()) }, falls: func() func() int {
		before := since()
		return func() (falls int) {
			after := since()
			for address, at := range before {
				if !sameInstant(at, after[address]) {
					falls++
				}
			}
			return falls
		}
	}}
}

// sameInstant compares two of BIRD's times, which it works out anew from the wall clock.
func sameInstant(a, b string) bool {
	seconds := func(text string) float64 {
		var h, m, s float64
		if _, err := fmt.Sscanf(text, "%f:%f:%f", &h, &m, &s); err != nil {
			return -1
		}
		return 3600*h + 60*m + s
	}
	return max(seconds(a)-seconds(b), seconds(b)-seconds(a)) < 0.1
}

func frrIP(b *testing.B, node *rig.Node, w work, ends [][2]netip.Addr) speaker {
	config := fmt.Sprintf("bfd\n profile p\n  transmit-interval %d\n  receive-interval %[1]d\n exit\n", w.interval.Milliseconds())
	for _, e := range ends {
		config += fmt.Sprintf(" peer %v multihop local-address %v\n  profile p\n exit\n", e[1], e[0])
	}
	node.StartFRR("zebra", "")
	bfdd := node.StartFRR("bfdd", config)
	count := func() (up, falls int) {
		out, err := bfdd.Ask("show bfd peers counters json")
		rig.Check(b, err)
		var peers []struct {
			Ups   int `json:"session-up"`
			Downs int `json:"session-down"`
		}
		rig.Check(b, json.Unmarshal([]byte(out), &peers))
		for _, p := range peers {
			if falls += p.Downs; p.Ups > p.Downs {
				up++
			}
		}
		return up, falls
	}
	return speaker{pid: bfdd.PID(), up: func() int { up, _ := count(); return up }, falls: func() func() int {
		_, before := count()
		return func() int { _, after := count(); return after - before }
	}}
}
