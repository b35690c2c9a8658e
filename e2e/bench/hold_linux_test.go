//go:build bench

package bench

import (
	"flag"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

var holdFor = flag.Duration("hold", time.Minute, "how long sessions are held")

// work is a number of sessions with a multiplier of 3, between two namespaces on one link.
type work struct {
	sessions int
	interval time.Duration
	// path is pathpulse's packet path.
	path string
}

// pathpulse's packet paths.
const (
	sockets = "sockets"
	kernel  = "kernel"
)

func (w work) String() string { return fmt.Sprintf("%dx%v", w.sessions, w.interval) }

// speaker is a program at one end of the sessions.
type speaker struct {
	pid int
	// up counts the sessions that are, cheaply.
	up func() int
	// falls returns a function that counts those since.
	falls func() func() int
	// agent is nil for the other programs.
	agent *rig.Agent
}

// contender starts the programs at both ends.
type contender func(b *testing.B, near, far *rig.Node, w work) [2]speaker

// outcome is what holding some sessions came to.
type outcome struct {
	work
	allUp time.Duration // It is zero if they never were.
	// flaps counts the session ends that fell, and stall is the machine's longest meanwhile.
	flaps int
	stall time.Duration
	// perPacket is the whole machine's time for a packet that is sent and received.
	perPacket time.Duration
	cores     float64
	// megabytes is the larger of the two programs' resident sizes.
	megabytes float64
	// gaps are between the near end's packets, and late is how much after the detection
	// time it reported each failure. Both are in order.
	gaps, late []time.Duration
	// absent counts the falls while each agent in turn was stopped, and then restarted. That
	// is tried on the kernel path, and restart is the longest that one took to serve again.
	absent  int
	restart time.Duration
}

func (o *outcome) held() bool { return o.allUp > 0 && o.flaps == 0 }

func (o *outcome) String() string {
	if o.allUp == 0 {
		return "never all up"
	}
	text := fmt.Sprintf("all up in %.1f s; %d flaps; longest stall of the machine %v; %v a packet; %.2f cores; %.0f MB",
		o.allUp.Seconds(), o.flaps, o.stall.Round(100*time.Microsecond), o.perPacket, o.cores, o.megabytes)
	if o.path == kernel && o.flaps == 0 {
		text += fmt.Sprintf("; %d flaps without the agents", o.absent)
	}
	if o.restart > 0 {
		text += fmt.Sprintf(", whose restarts took up to %.1f s", o.restart.Seconds())
	}
	if len(o.gaps) > 0 {
		text += fmt.Sprintf("; gaps p99 %v, longest %v", percentile(o.gaps, 99), percentile(o.gaps, 100))
	}
	if len(o.late) > 0 {
		text += fmt.Sprintf("; detection late by %v at least, p99 %v, of %d", o.late[0], percentile(o.late, 99), len(o.late))
	}
	return text
}

// hold brings sessions up and holds them. Then it watches them on the wire, and cuts them all.
func hold(b *testing.B, start contender, w work) *outcome {
	o := &outcome{work: w}
	defer func() { fmt.Printf("%s: %v\n", b.Name(), o) }()
	b.ReportMetric(0, "ns/op")
	near, far := pair(b)
	ends := start(b, near, far, w)
	started := time.Now()
	for ends[0].up()+ends[1].up() < 2*w.sessions {
		if time.Sleep(250 * time.Millisecond); time.Since(started) > 2*rig.Patience {
			return o
		}
	}
	o.allUp = time.Since(started)

	falls := [2]func() int{ends[0].falls(), ends[1].falls()}
	time.Sleep(3 * time.Second)
	packets := func() uint64 { return near.Sent("eth0") + far.Sent("eth0") }
	stalls, before, busy := watchStalls(b), packets(), busyTime(b)
	time.Sleep(*holdFor)
	used := busy()
	o.perPacket, o.cores, o.stall = used/time.Duration(packets()-before), used.Seconds()/holdFor.Seconds(), stalls()
	o.megabytes = max(residentMemory(b, ends[0].pid), residentMemory(b, ends[1].pid))
	if o.flaps = falls[0]() + falls[1](); o.flaps > 0 {
		return o
	}

	if w.path == kernel {
		o.absent, o.restart = leaveAlone(b, ends[0].agent, ends[1].agent, w.sessions)
	}
	time.Sleep(3 * time.Second)
	tap := newTap(b, near, w.sessions)
	time.Sleep(5 * time.Second)
	far.Mute("eth0")
	time.Sleep(2 * time.Second)
	o.gaps, o.late = tap.timings()
	for i := range o.late {
		o.late[i] -= 3 * w.interval
	}
	return o
}

// mostRestarted is as many sessions as leave two cores the time for an agent to start.
const mostRestarted = 10_000

// leaveAlone stops each agent for 5 s, and then restarts each.
func leaveAlone(b *testing.B, near, far *rig.Agent, sessions int) (falls int, restart time.Duration) {
	agents := []*rig.Agent{near, far}
	for _, agent := range agents {
		if paths := agent.ShowAgent().PacketPaths; paths.Kernel != sessions {
			b.Errorf("the sessions' paths are %+v", paths)
		}
		falls -= loggedFalls(agent)
	}
	for _, agent := range agents {
		agent.Signal(syscall.SIGSTOP)
		time.Sleep(5 * time.Second)
		agent.Signal(syscall.SIGCONT)
		time.Sleep(time.Second)
	}
	for _, agent := range agents {
		if sessions > mostRestarted {
			break
		}
		began := time.Now()
		agent.Signal(syscall.SIGUSR2)
		agent.Wait()
		falls += loggedFalls(agent) // Its successor starts a new log.
		agent.Restart()
		restart = max(restart, time.Since(began))
		time.Sleep(3 * time.Second)
	}
	return falls + loggedFalls(near) + loggedFalls(far) + 2*sessions - countUp(near) - countUp(far), restart
}

// climb holds ever more sessions until that fails, and returns the outcomes that held.
func climb(b *testing.B, name string, start contender, steps ...work) (held []*outcome) {
	for _, w := range steps {
		var o *outcome // It stays nil if the step is not asked for.
		b.Run(name+"/"+w.String(), func(b *testing.B) { o = hold(b, start, w) })
		if o != nil && !o.held() {
			break
		} else if o != nil {
			held = append(held, o)
		}
	}
	return held
}

// at50ms returns steps of so many sessions at 3 x 50 ms.
func at50ms(path string, sessions ...int) (steps []work) {
	for _, n := range sessions {
		steps = append(steps, work{n, 50 * time.Millisecond, path})
	}
	return steps
}
