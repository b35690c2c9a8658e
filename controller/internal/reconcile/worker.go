package reconcile

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

const (
	// recheck finds changes on routers whose heartbeats do not reach us.
	recheck = 30 * time.Second
	// undecidedRetry is for a router that waits for the verdict on the agents, at no cost to it.
	undecidedRetry = 250 * time.Millisecond
	// withdrawFor is how long a router that left the intent is tried.
	withdrawFor = 24 * time.Hour
)

var errSuccessorUnreached = errors.New("the node has not answered at its new address")

// goal is what a worker is to bring about.
type goal struct {
	config   *yangtree.Node
	revision uint64
	// retired is when the router left the intent. There is then no config.
	retired time.Time
}

type heartbeat struct {
	bootID   string
	revision uint64
}

type worker struct {
	owner  *Reconciler
	target Target
	wake   chan struct{}
	log    *slog.Logger

	// Under the owner's lock.
	goal    goal
	login   southbound.Login // the latest
	heard   heartbeat
	reached bool
	bootID  string // of the agent that answered last
	// The goroutine alone writes these, and so reads them without the lock.
	standing   standing
	identified string // the boot id that standing is about
	reverted   bool

	// The goroutine's own.
	router    Router
	dialled   Target // with the login that router has
	inLedger  bool
	complaint string
	unreached difference
	marks     marks
	reverts   reverts
}

type difference struct {
	config *yangtree.Node
	status syncstate.Status
}

func (w *worker) set(g goal) {
	w.goal = g
	w.wakeUp()
}

func (w *worker) wakeUp() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// next returns the latest goal, which takes care of any wake-up so far.
func (w *worker) next() goal {
	w.owner.mu.Lock()
	defer w.owner.mu.Unlock()
	select {
	case <-w.wake:
	default:
	}
	return w.goal
}

func (w *worker) run(ctx context.Context) {
	defer func() {
		if w.router != nil {
			w.router.Close()
		}
	}()
	var retry backoff
	looks := time.Tick(lookEvery)
	for ctx.Err() == nil {
		g, step := w.next(), w.converge
		if !g.retired.IsZero() {
			step = w.withdraw
		}
		wait := recheck
		switch err := step(ctx, g); {
		case ctx.Err() != nil:
			return
		case errors.Is(err, errUndecided) && w.target.Foreign():
			wait = undecidedRetry
		case errors.Is(err, errUndecided):
			wait = lookEvery
		case errors.Is(err, errRival):
			w.complain(err)
			wait = lookEvery
		case err != nil:
			w.complain(err)
			wait = retry.after(err, g.config)
		case !g.retired.IsZero() && w.leave():
			return
		default:
			w.complaint, retry = "", backoff{}
		}
		w.rest(ctx, wait, looks)
	}
}

// rest waits for a time or a wake-up, and answers challenges meanwhile.
func (w *worker) rest(ctx context.Context, wait time.Duration, looks <-chan time.Time) {
	for over := time.After(wait); ; {
		select {
		case <-looks:
			w.look(ctx)
			continue
		case <-ctx.Done():
		case <-w.wake:
		case <-over:
		}
		return
	}
}

// complain logs an error once, however often it is met.
func (w *worker) complain(err error) {
	if err.Error() != w.complaint && !errors.Is(err, errSuccessorUnreached) {
		w.complaint = err.Error()
		w.log.Warn("cannot configure the router; retrying", "error", err)
	}
}

func (w *worker) refresh(ctx context.Context) (err error) {
	w.owner.mu.Lock()
	target := Target{w.target.Node, w.target.Agent, w.login}
	w.owner.mu.Unlock()
	if w.router != nil && target != w.dialled {
		w.router.Close()
		w.router, w.inLedger = nil, false
	}
	if w.dialled = target; w.router == nil {
		if w.router, err = w.owner.config.Dial(target); err != nil {
			w.router = nil
			w.setStanding(unsettled)
			return err
		}
	}
	if agent, marked := w.router.(Agent); marked {
		err = w.acquire(ctx, agent)
	} else if target.Foreign() {
		err = w.owner.mayTakeUnmarked(w)
	}
	if err != nil {
		return err
	}
	return w.router.Refresh(ctx)
}

func (w *worker) setStanding(s standing) {
	w.owner.mu.Lock()
	defer w.owner.mu.Unlock()
	w.standing = s
}

func (w *worker) converge(ctx context.Context, g goal) error {
	err := w.refresh(ctx)
	if errors.Is(err, errUndecided) {
		return err
	}
	w.noteTry(err)
	status := syncstate.Status{Revision: g.revision, Config: g.config}
	// While the router stays out of reach, the same config has the same difference.
	if err != nil && w.unreached.config == g.config {
		status.Pending, status.Unlisted = w.unreached.status.Pending, w.unreached.status.Unlisted
	} else if w.router != nil {
		status.SetPending(w.router.Pending(g.config))
	}
	if w.unreached = (difference{}); err != nil {
		w.unreached = difference{g.config, status}
	}
	if err == nil {
		err = w.checkReverts(g.config, status.Pending)
	}
	if err == nil {
		err = w.push(ctx, g, status)
	}
	if status.Err = err; err == nil {
		status.SetPending(nil)
	}
	w.report(status)
	return err
}

func (w *worker) push(ctx context.Context, g goal, status syncstate.Status) error {
	if !w.inLedger {
		if err := w.owner.config.Ledger.Put(ctx, w.target.key(), w.dialled); err != nil {
			return err
		}
		w.inLedger = true
	}
	// While pushes fail, that stays the status.
	if len(status.Pending) > 0 && w.complaint == "" {
		w.report(status)
	}
	if status.Differences() >= largePush {
		defer w.owner.takeTurn()()
	}
	if pushing := w.owner.config.Pushing; pushing != nil {
		pushing(ctx, status)
	}
	err := w.router.Push(ctx, g.config)
	if err == nil && len(status.Pending) > 0 {
		w.reverts.pushed = time.Now()
		w.log.Info("configured the router", "revision", g.revision, "edits", status.Differences())
	}
	return err
}

func (w *worker) noteTry(err error) {
	w.owner.mu.Lock()
	defer w.owner.mu.Unlock()
	if err == nil {
		w.reached, w.bootID = true, w.router.BootID()
	}
}

func (w *worker) report(s syncstate.Status) {
	w.owner.mu.Lock()
	current := w.owner.current[w.target.Node] == w && w.owner.ctx.Err() == nil
	w.owner.mu.Unlock()
	if current {
		w.owner.config.Report(w.target.Node, s)
	}
}

// withdraw takes our config off a router, and the router off the ledger.
func (w *worker) withdraw(ctx context.Context, g goal) error {
	if err := w.clear(ctx); err != nil {
		if time.Since(g.retired) < withdrawFor {
			return err
		}
		w.log.Warn("giving up; the router may keep the sessions that it was given", "error", err)
	}
	w.inLedger = false
	return w.owner.config.Ledger.Delete(ctx, w.target.key())
}

// renamed reports whether a foreign router is in the intent under another name. An
// agent needs no such care, since it answers only to its own.
func (w *worker) renamed() bool {
	w.owner.mu.Lock()
	defer w.owner.mu.Unlock()
	for _, other := range w.owner.current {
		if other != w && w.target.Foreign() && other.target.Foreign() && other.target.Agent == w.target.Agent {
			return true
		}
	}
	return false
}

func (w *worker) clear(ctx context.Context) error {
	if w.renamed() {
		return nil
	}
	if err := w.refresh(ctx); err != nil {
		return err
	}
	// The node's new address may lead to the very same agent.
	w.owner.mu.Lock()
	successor := w.owner.current[w.target.Node]
	unreached := successor != nil && !successor.reached
	same := successor != nil && successor.bootID == w.router.BootID()
	w.owner.mu.Unlock()
	switch {
	case unreached:
		return errSuccessorUnreached
	case same, w.renamed(): // The new name may have come during the read.
		return nil
	}
	if err := w.router.Push(ctx, nil); err != nil {
		return err
	}
	w.log.Info("withdrew our config from the router")
	return nil
}

// leave ends the worker, unless its router has come back into the intent.
func (w *worker) leave() bool {
	w.owner.mu.Lock()
	defer w.owner.mu.Unlock()
	if w.goal.retired.IsZero() {
		return false
	}
	delete(w.owner.workers, w.target.key())
	return true
}
