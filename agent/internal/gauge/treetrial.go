package gauge

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/gauge/size"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

const (
	// replyGap bounds the replies that all trees' trials ask for to 500 a second, and replyBurst those at once.
	replyGap   = 2 * time.Millisecond
	replyBurst = 50
	// fewTails are asked one by one, so that the others need not reply. Each request crosses the whole tree.
	fewTails = 2
)

// treeTrial is one trial of some tails of a tree, with padded echo requests (RFC 6425). It runs
// without the lock, which guards its shots and its tails' lines.
type treeTrial struct {
	all    *Gauges
	family *family
	tree   Tree
	// branches are the tree's when the trial began.
	branches []frame.Wrapping
	handle   bfd.Discriminator
	tails    map[netip.Addr]*tailLine

	// shots has each request that was sent, and round is where the current round begins.
	shots []treeShot
	round int
	// wanted is the size that ends the round, once it has reached all the tails that are awaited.
	wanted  int
	awaited map[*tailLine]bool
	slowest time.Duration
	news    chan struct{}

	// traced is nil until a trace begins, and is closed when that has ended.
	traced   chan struct{}
	traceErr error
}

type treeShot struct {
	branch int
	size   int
	sent   time.Time
	// place is its place in the round's sizes.
	place int
	// tails are those that its round is for. Others may reply too.
	tails map[*tailLine]bool
}

func newTreeTrial(f *family, tree Tree, tails []netip.Addr) *treeTrial {
	t := &treeTrial{
		all: f.all, family: f, tree: tree, branches: slices.Clone(tree.Branches()), tails: map[netip.Addr]*tailLine{}, news: make(chan struct{}, 1),
	}
	t.handle = f.all.openHandle(t)
	for _, tail := range tails {
		known := f.tails[tail]
		switch {
		case len(t.branches) == 1:
			known.branch = 0
		case known.branch >= len(t.branches):
			known.branch = noBranch
		}
		t.tails[tail] = &tailLine{trial: t, address: tail, known: known}
	}
	return t
}

func (t *treeTrial) close() { t.all.closeHandle(t.handle) }

func (t *treeTrial) run() {
	// A request into one branch reaches only the tails behind it, and so tells which those are.
	for branch := range t.branches {
		if unplaced := t.tailsOn(noBranch); len(unplaced) > 0 {
			t.sendRound(branch, unplaced, []int{t.least(branch)})
		}
	}
	for branch := range t.branches {
		t.runBranch(branch, t.tailsOn(branch))
	}
}

func (t *treeTrial) tailsOn(branch int) (lines []*tailLine) {
	t.all.Lock.Lock()
	defer t.all.Lock.Unlock()
	for _, l := range t.tails {
		if l.known.branch == branch {
			lines = append(lines, l)
		}
	}
	return lines
}

func (t *treeTrial) runBranch(branch int, lines []*tailLine) {
	g, least := t.all, t.least(branch)
	trials := make([]size.Tail, len(lines))
	g.Lock.Lock()
	for i, l := range lines {
		trials[i] = l.open(&t.branches[branch], least)
	}
	g.Lock.Unlock()

	results := size.Together(trials, func(which, sizes []int) []size.Round {
		some := make([]*tailLine, len(which))
		for i, index := range which {
			some[i] = lines[index]
		}
		return t.sendRound(branch, some, sizes)
	})

	g.Lock.Lock()
	defer g.Lock.Unlock()
	for i, l := range lines {
		l.end(results[i])
	}
}

// least returns the size of the longest request without padding.
func (t *treeTrial) least(branch int) int {
	t.all.Lock.Lock()
	defer t.all.Lock.Unlock()
	w := &t.branches[branch]
	return t.unpadded(w, lspping.Message{Responder: lspping.Responder{Address: w.IP.Src}, Jitter: time.Second})
}

func (t *treeTrial) unpadded(w *frame.Wrapping, m lspping.Message) int {
	m.FECs = t.tree.Targets()
	return len(w.Append(nil, paddedRequest(m, t.handle, 0, 0)))
}

// sendRound sends a request of each size into a branch, and says which of them reached each of some tails.
func (t *treeTrial) sendRound(branch int, lines []*tailLine, sizes []int) []size.Round {
	g := t.all
	g.Lock.Lock()
	t.wanted, t.awaited = slices.Max(sizes), map[*tailLine]bool{}
	for _, l := range lines {
		l.arrived, t.awaited[l] = make([]bool, len(sizes)), true
	}
	shot := treeShot{branch: branch, tails: maps.Clone(t.awaited)}
	requests, replies := t.address(branch, lines)
	g.Lock.Unlock()

	err := t.shootAll(shot, sizes, requests, replies)
	if err == nil {
		t.awaitReplies(lines, requests[0].Jitter)
		err = g.ctx.Err()
	}

	g.Lock.Lock()
	defer g.Lock.Unlock()
	if len(t.awaited) > 0 {
		g.readTooBig()
	}
	t.round = len(t.shots)
	rounds := make([]size.Round, len(lines))
	for i, l := range lines {
		rounds[i] = l.endRound(err)
	}
	return rounds
}

// address returns the requests that some tails answer, and how many replies each may bring.
func (t *treeTrial) address(branch int, lines []*tailLine) (requests []lspping.Message, replies int) {
	for _, tail := range t.family.tails {
		if tail.branch == branch || tail.branch == noBranch {
			replies++
		}
	}
	if len(lines) > fewTails || len(lines) == replies {
		return []lspping.Message{{Jitter: time.Duration(replies) * replyGap}}, replies // RFC 6425 §3.3
	}
	for _, l := range lines {
		requests = append(requests, lspping.Message{Responder: lspping.Responder{Address: l.address}}) // RFC 6425 §3.2
	}
	return requests, 1
}

func (t *treeTrial) shootAll(shot treeShot, sizes []int, requests []lspping.Message, replies int) error {
	g := t.all
	for place, size := range sizes {
		if place > 0 && t.await(time.Now().Add(shotGap)) {
			return nil
		}
		shot.size, shot.place = size, place
		for _, m := range requests {
			for left := replies; left > 0; left -= replyBurst {
				if err := g.trials.replies.WaitN(g.ctx, min(left, replyBurst)); err != nil {
					return err
				}
			}
			if err := g.paced(func() error { return t.shoot(shot, m) }); err != nil {
				return err
			}
		}
	}
	return nil
}

// shoot sends one request, with the lock held.
func (t *treeTrial) shoot(shot treeShot, m lspping.Message) error {
	g := t.all
	if !t.current() {
		return errPathChanged
	}
	shot.sent = time.Now()
	t.shots = append(t.shots, shot)
	w := t.branches[shot.branch]
	least := t.unpadded(&w, m)
	m.FECs = t.tree.Targets()
	refused := func(number, padding int) bool {
		return errors.Is(g.send(&w, g.ReplyPort, lspping.Port, paddedRequest(m, t.handle, number, padding)), syscall.EMSGSIZE)
	}
	if refused(len(t.shots)-1, shot.size-least) {
		limit := least + mostPadding(shot.size-least, refused)
		for l := range t.awaited {
			l.lower(limit)
		}
	}
	return nil
}

// current reports whether the tree is still the one that the trial began on.
func (t *treeTrial) current() bool {
	return t.family.trees[t.tree] && slices.Equal(t.branches, t.tree.Branches())
}

func (t *treeTrial) awaitReplies(lines []*tailLine, jitter time.Duration) {
	last := time.Now().Add(jitter)
	if t.await(last.Add(lateWait)) {
		return
	}
	t.all.Lock.Lock()
	wait := lateWait + 2*t.slowest
	if slices.ContainsFunc(lines, func(l *tailLine) bool { return !slices.Contains(l.arrived, true) }) {
		wait = max(wait, silentWait)
	}
	t.all.Lock.Unlock()
	t.await(last.Add(wait))
}

// await reports whether the round's largest size reaches all its tails before a deadline.
func (t *treeTrial) await(deadline time.Time) bool {
	g, expired := t.all, time.After(time.Until(deadline))
	for {
		g.Lock.Lock()
		reached := len(t.awaited) == 0
		g.Lock.Unlock()
		if reached {
			return true
		}
		select {
		case <-t.news:
		case <-expired:
			return false
		case <-g.ctx.Done():
			return false
		}
	}
}

// takeReply implements requester.
func (t *treeTrial) takeReply(number int, from netip.Addr) bool {
	if number < 0 || number >= len(t.shots) {
		return false
	}
	shot, l := &t.shots[number], t.tails[t.tree.TailAt(from)]
	if l == nil {
		return true
	}
	if l.known.branch == noBranch {
		l.known.branch = shot.branch
	}
	switch {
	case l.known.branch != shot.branch || !shot.tails[l]:
	case number < t.round:
		l.late = l.late || shot.size > l.largest
	default:
		l.arrived[shot.place], l.largest = true, max(l.largest, shot.size)
		t.slowest = max(t.slowest, time.Since(shot.sent))
		if shot.size == t.wanted {
			delete(t.awaited, l)
		}
	}
	if len(t.awaited) == 0 {
		select {
		case t.news <- struct{}{}:
		default:
		}
	}
	return true
}

// takeTooBig implements requester. The message does not say which tails are behind its sender, and
// that may have counted the labels too.
func (t *treeTrial) takeTooBig(number, mtu int) {
	if number >= 0 && number < len(t.shots) && mtu < largestTried {
		rooms, now := t.family.rooms, time.Now()
		rooms[mtu], rooms[mtu-aboveIP(&t.branches[t.shots[number].branch])] = now, now
	}
}

// trace asks the tree's routers for their MTUs, once in a trial.
func (t *treeTrial) trace() error {
	g := t.all
	g.Lock.Lock()
	aim, isFirst := t.tree.Aim(), t.traced == nil
	if isFirst {
		t.traced = make(chan struct{})
	}
	g.Lock.Unlock()
	if !isFirst {
		<-t.traced
		return t.traceErr
	}

	defer close(t.traced)
	var rooms []int
	t.traceErr = g.trace(func() (err error) {
		rooms, err = g.Probes.TreeRooms(g.ctx, aim)
		return err
	})

	g.Lock.Lock()
	defer g.Lock.Unlock()
	t.family.traced = time.Now()
	for _, room := range rooms {
		t.family.rooms[room] = t.family.traced
	}
	return t.traceErr
}
