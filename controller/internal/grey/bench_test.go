//go:build bench

package grey

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// BenchmarkASecond is what one second of the numbers of 100,000 LSPs at 50 ms costs to diagnose. They are a mesh of
// 317 routers around a core of 20. Each hop loses the background, and one of the core perhaps more.
func BenchmarkASecond(b *testing.B) {
	for _, loss := range []float64{0, 0.01, 0.1} {
		b.Run(fmt.Sprint("loss=", loss), func(b *testing.B) {
			n, nodes, lsps := largeMesh()
			lossy := n.hops("p0", "p1")[0]
			random := rand.New(rand.NewPCG(9978, 0))
			crosses := make([]bool, len(lsps))
			well := bus.Measurement{Loss: bus.Loss{Run: 1}, Delay: bus.Delay{Probes: 9}, Size: bus.Size{Expected: 1500, Largest: 1500}}
			var readings []Reading
			heard := map[end]time.Time{}
			draw := func() {
				readings = readings[:0]
				for i, o := range lsps {
					for _, atFar := range [...]bool{true, false} {
						var lost int64
						expected := packetRate * background * float64(len(o.Hops))
						if crosses[i] && atFar {
							expected += packetRate * loss
						}
						for sum := random.ExpFloat64(); sum < expected; sum += random.ExpFloat64() {
							lost++
						}
						if lost > 0 || (int64(i)+n.seconds)%25 == 0 {
							readings = append(readings, Reading{Path: o, AtFar: atFar, Measurement: well, Received: packetRate - lost, Lost: lost})
						}
					}
				}
				for i := range readings {
					r := &readings[i]
					end := end{r.Path, r.AtFar}
					if r.Since = heard[end]; r.Since.IsZero() {
						r.Received, r.Lost = 0, 0 // An end's first totals are only a starting point.
					} else {
						r.Received += packetRate * int64(n.now.Sub(r.Since).Seconds())
					}
					heard[end] = n.now.Add(bus.MeasurementPeriod)
				}
			}
			for range 30 {
				draw()
				n.second(nodes, readings)
			}
			for i, o := range lsps {
				crosses[i] = slices.Contains(o.Hops, lossy)
			}
			for range 20 {
				draw()
				n.second(nodes, readings)
			}
			for b.Loop() {
				b.StopTimer()
				draw()
				b.StartTimer()
				n.second(nodes, readings)
			}
			if told := n.told(); len(told) != int(min(1, loss*100)) {
				b.Errorf("the incidents are %q", told)
			}
		})
	}
}

type end struct {
	path  *correlate.Observation
	atFar bool
}

// largeMesh has a core that is a ring with chords.
func largeMesh() (n *testNetwork, nodes []string, lsps []*correlate.Observation) {
	const edge, core = 317, 20
	n = newTestNetwork()
	for i := range edge {
		nodes = append(nodes, "pe"+strconv.Itoa(i))
	}
	for i, from := range nodes {
		for j, to := range nodes {
			if i == j {
				continue
			}
			routers := []string{from, "p" + strconv.Itoa(i%core)}
			for at := i % core; at != j%core; {
				if (j%core-at+core)%core >= 5 {
					at += 4
				}
				at = (at + 1) % core
				routers = append(routers, "p"+strconv.Itoa(at))
			}
			lsps = append(lsps, n.add(network.LSPID(from+":"+to), append(routers, to)...))
		}
	}
	return n, nodes, lsps
}
