package gauge

import (
	"cmp"
	"errors"
	"slices"
	"sort"
	"syscall"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/gauge/size"
)

const (
	// largestTried leaves room for more labels within the largest frame that an agent reads.
	largestTried = 9500
	// shotGap keeps a round from being a burst that a session's packet would queue behind.
	shotGap = 20 * time.Millisecond
	// A round waits for silentWait if nothing of it arrives. Else it waits for lateWait, and two round trips.
	silentWait = 2 * time.Second
	lateWait   = 400 * time.Millisecond
)

var errPathChanged = errors.New("the path has fallen or moved")

// packets are what a trial is made with: padded STAMP probes, or padded echo requests.
type packets interface {
	// least returns the size of one without padding, and step is as in size.Trial.
	least(way *Way) int
	step() int
	// send sends one with so many octets of padding. Its answer goes to the line's arrive.
	send(way *Way, number, padding int) error
	// takeErrors gives the line what routers have said of those that did not arrive.
	takeErrors()
	close()
}

// uncounted is the number of a packet whose arrival does not matter.
const uncounted = -1

// line is the size.Line of one trial. Its exported methods are called without the lock.
type line struct {
	path    *path
	packets packets
	// run and falls are the path's when the trial began.
	run   int
	falls uint32
	// least is the size of a packet without padding. The limit was firstLimit at the start.
	least, limit, firstLimit int

	// shots has each packet that was sent, and round is where the current round begins.
	shots  []shot
	round  int
	rounds int
	// largest is the largest that has arrived in its own round, and slowest the longest round trip.
	largest int
	slowest time.Duration
	// late is set if a larger one has arrived after its round was given up.
	late bool
	news chan struct{}
}

type shot struct {
	size    int
	sent    time.Time
	arrived bool
}

func (p *path) openLine(way *Way) *line {
	g := p.all
	l := &line{path: p, run: p.size.run, falls: p.session.Shown().DownCount, limit: largestTried, news: make(chan struct{}, 1)}
	if !way.Routed() { // Else the kernel's refusals tell.
		l.lower(g.Routes.MTU(way.Exit.Ifindex))
	}
	if lsp, ok := p.probed.(LSP); ok {
		l.packets = openEchoes(l, lsp)
	} else {
		l.packets = &probes{line: l}
	}
	l.least = l.packets.least(way)
	if time.Since(p.size.told) < limitLifetime {
		l.lower(p.size.limit)
	}
	l.firstLimit = l.limit
	return l
}

func (l *line) newTrial() *size.Trial {
	return &size.Trial{Line: l, Least: l.least, Step: l.packets.step(), Last: l.path.size.last, Hint: l.path.all.trials.hint}
}

// current reports whether the path is still the one that the trial began on.
func (l *line) current() bool {
	p := l.path
	_, ok := p.way()
	return ok && p.size.run == l.run && p.session.Shown().DownCount == l.falls
}

// lower takes an MTU that an interface or a router has given. One that no packet fits is not believed.
func (l *line) lower(mtu int) {
	if mtu > l.least {
		l.limit = min(l.limit, mtu)
	}
}

// arrive takes the answer to a shot, and reports whether there is such a shot.
func (l *line) arrive(number int) bool {
	if number < 0 || number >= len(l.shots) {
		return false
	}
	s := &l.shots[number]
	if number < l.round {
		l.late = l.late || s.size > l.largest
		return true
	}
	s.arrived = true
	l.largest, l.slowest = max(l.largest, s.size), max(l.slowest, time.Since(s.sent))
	select {
	case l.news <- struct{}{}:
	default:
	}
	return true
}

// Limit implements size.Line.
func (l *line) Limit() int {
	l.path.all.Lock.Lock()
	defer l.path.all.Lock.Unlock()
	return l.limit
}

// Send implements size.Line.
func (l *line) Send(sizes []int) (arrived []bool, err error) {
	g := l.path.all
	wanted := slices.Max(sizes)
	var sent time.Time
	for i, size := range sizes {
		if i > 0 && l.await(wanted, func() time.Time { return sent.Add(shotGap) }) {
			break
		}
		if err := l.inTurn(func() error { return l.shoot(size) }); err != nil {
			return nil, err
		}
		sent = time.Now()
	}
	l.await(wanted, func() time.Time {
		if slices.ContainsFunc(l.shots[l.round:], func(s shot) bool { return s.arrived }) {
			return sent.Add(lateWait + 2*l.slowest)
		}
		return sent.Add(silentWait)
	})

	g.Lock.Lock()
	defer g.Lock.Unlock()
	arrived = make([]bool, len(sizes))
	for i, s := range l.shots[l.round:] {
		arrived[i] = s.arrived
	}
	l.round = len(l.shots)
	l.rounds++
	if l.largest < wanted {
		l.packets.takeErrors()
	}
	if l.late { // Large packets are slow here, and not lost.
		return nil, size.ErrUnsure
	}
	return arrived, g.ctx.Err()
}

// await reports whether a size arrives in this round before a deadline, which is read with the lock held.
func (l *line) await(wanted int, deadline func() time.Time) bool {
	g := l.path.all
	for {
		g.Lock.Lock()
		arrived := slices.ContainsFunc(l.shots[l.round:], func(s shot) bool { return s.arrived && s.size == wanted })
		left := time.Until(deadline())
		g.Lock.Unlock()
		if arrived || left <= 0 {
			return arrived
		}
		select {
		case <-l.news:
		case <-time.After(left):
		case <-g.ctx.Done():
			return false
		}
	}
}

// inTurn calls send with the lock held. Only a link does not wait until the rate of echo requests allows.
func (l *line) inTurn(send func() error) error {
	g := l.path.all
	if !l.path.isLink() {
		return g.paced(send)
	}
	g.Lock.Lock()
	defer g.Lock.Unlock()
	return send()
}

// paced is called without the lock. It calls send with it held, within the trials' share of the echo requests.
func (g *Gauges) paced(send func() error) error {
	if err := g.trials.limiter.Wait(g.ctx); err != nil {
		return err
	}
	done := make(chan error, 1)
	g.Lock.Lock()
	if g.ctx.Err() == nil {
		g.Pacer.Queue(func() bool {
			done <- send()
			return true
		})
	}
	g.Lock.Unlock()
	select {
	case err := <-done:
		return err
	case <-g.ctx.Done():
		return g.ctx.Err()
	}
}

// shoot sends one packet. One that a queue of our own drops is lost like any other.
func (l *line) shoot(size int) error {
	p, g := l.path, l.path.all
	if !l.current() {
		return cmp.Or(g.ctx.Err(), errPathChanged)
	}
	way, _ := p.way()
	number := len(l.shots)
	l.shots = append(l.shots, shot{size: size, sent: time.Now()})
	if !way.Routed() {
		l.lower(g.Routes.MTU(way.Exit.Ifindex))
	}
	refused := func(number, padding int) bool {
		return errors.Is(l.packets.send(&way, number, padding), syscall.EMSGSIZE)
	}
	if refused(number, size-l.least) {
		l.lower(l.least + mostPadding(size-l.least, refused))
	}
	return nil
}

// mostPadding returns the most that can be sent, given some that cannot. The kernel knows the MTU of
// a tunnel's route, and tells it only by what it refuses.
func mostPadding(tooMuch int, refused func(number, padding int) bool) int {
	return sort.Search(tooMuch, func(padding int) bool { return refused(uncounted, padding) }) - 1
}
