package reconcile

import (
	"context"
	"errors"
	"time"

	"github.com/pathpulse/pathpulse/southbound"
)

// Two controllers with stores of their own, such as a restored copy beside the live one, settle
// at each agent which of them configures it:
//
//   - The one that hears the agent over NATS takes it at once, since an agent reports to only one.
//   - One that does not hear it takes it if nobody has. Else it leaves a challenge.
//   - The owner looks for challenges, and answers each by renewing its mark.
//   - A challenger takes the agent only when no answer has come for a while.
//
// Each term is a new writer of marks, so nothing that is stored or copied can pass for the owner.
const (
	// lookEvery is how often each side reads the other's mark.
	lookEvery = 3 * time.Second
	// ChallengePatience is how long a challenge must go unanswered.
	ChallengePatience = 15 * time.Second
)

// Agent is a Router that keeps marks.
type Agent interface {
	Identify(ctx context.Context) (bootID string, err error)
	ReadMark(ctx context.Context, role southbound.MarkRole) (southbound.Mark, error)
	WriteMark(ctx context.Context, role southbound.MarkRole, m southbound.Mark) error
}

var (
	// errUndecided is no failure, and is not shown.
	errUndecided = errors.New("it is not yet known whether another controller has the router")
	errRival     = errors.New("another controller has the routers, so this one leaves them alone")
	errDeposed   = errors.New("this controller is no longer in charge")
)

// standing is how far a worker has come with its agent.
type standing int

const (
	untried standing = iota
	// unsettled is for an agent whose marks could not be read or written.
	unsettled
	// deferring is for an agent that nobody has, while others may be a rival's.
	deferring
	challenging
	owning
)

// marks is what a worker knows of those on its agent.
type marks struct {
	// owner and challenge are as last read.
	owner, challenge southbound.Mark
	// challenged is when our latest challenge was left. It is zero if none awaits its answer.
	challenged time.Time
}

// acquire returns nil if this controller may configure the agent.
func (w *worker) acquire(ctx context.Context, agent Agent) error {
	if w.standing == owning {
		if owner, err := agent.ReadMark(ctx, southbound.OwnerMark); err == nil && owner.Same(w.marks.owner) {
			return nil
		}
	}
	next := unsettled
	bootID, err := agent.Identify(ctx)
	if err == nil {
		next, err = w.contend(ctx, agent, bootID)
	}
	if next == unsettled {
		w.marks.challenged = time.Time{} // The owner may have had no way to answer either.
	}
	w.owner.mu.Lock()
	defer w.owner.mu.Unlock()
	w.standing, w.identified = next, bootID
	return err
}

func (w *worker) contend(ctx context.Context, agent Agent, bootID string) (standing, error) {
	r := w.owner
	heard := r.hears(w.target.Node, bootID)
	owner, err := agent.ReadMark(ctx, southbound.OwnerMark)
	switch {
	case err != nil && heard:
		return unsettled, nil // It is ours all the same, as when others have used up its roles.
	case err != nil:
		return unsettled, err
	case owner.Writer != r.id && r.config.InCharge != nil && !r.config.InCharge():
		return unsettled, errDeposed // The mark may be that of our successor.
	}
	if renewed := w.marks.owner.Count > 0 && owner.Count > 0 && !owner.Same(w.marks.owner); renewed && owner.Writer != r.id {
		r.sight(owner, !heard)
		w.marks.challenged = time.Time{}
	}
	w.marks.owner = owner

	unanswered := !w.marks.challenged.IsZero() && time.Since(w.marks.challenged) >= ChallengePatience
	switch {
	case heard, owner.Writer == r.id, unanswered && !r.outranked():
	case owner.Count == 0:
		if err := r.mayTakeUnmarked(w); err != nil {
			return deferring, err
		}
	default:
		return w.challenge(ctx, agent)
	}
	switch err := w.take(ctx, agent); {
	case err == nil:
		return owning, nil
	case heard:
		return unsettled, nil
	default:
		return unsettled, err
	}
}

// challenge leaves one, unless the last awaits its answer.
func (w *worker) challenge(ctx context.Context, agent Agent) (standing, error) {
	if w.marks.challenged.IsZero() {
		last, err := agent.ReadMark(ctx, southbound.ChallengeMark)
		if err == nil {
			err = agent.WriteMark(ctx, southbound.ChallengeMark, w.owner.markAfter(last))
		}
		if err != nil {
			return unsettled, err
		}
		w.marks.challenged = time.Now()
	}
	if w.owner.outranked() {
		return challenging, errRival
	}
	return challenging, errUndecided
}

// take reads the challenge before it writes the owner's mark, so each challenge is either
// answered by that or found later.
func (w *worker) take(ctx context.Context, agent Agent) error {
	challenge, err := agent.ReadMark(ctx, southbound.ChallengeMark)
	if err == nil && challenge.Count == 0 {
		// Reading a role that is still zero would be an empty commit each time.
		challenge = w.owner.markAfter(challenge)
		err = agent.WriteMark(ctx, southbound.ChallengeMark, challenge)
	}
	if err != nil {
		return err
	}
	return w.answer(ctx, agent, challenge)
}

func (w *worker) answer(ctx context.Context, agent Agent, challenge southbound.Mark) error {
	renewed := w.owner.markAfter(w.marks.owner)
	if err := agent.WriteMark(ctx, southbound.OwnerMark, renewed); err != nil {
		return err
	}
	w.marks = marks{owner: renewed, challenge: challenge}
	return nil
}

// look answers a challenge to our ownership, and wakes the worker if that is lost. Its errors
// are left for the next check of the config to find.
func (w *worker) look(ctx context.Context) {
	agent, marked := w.router.(Agent)
	r := w.owner
	if !marked || w.standing != owning || r.config.InCharge != nil && !r.config.InCharge() {
		return
	}
	challenge, err := agent.ReadMark(ctx, southbound.ChallengeMark)
	if err != nil {
		return
	}
	challenged := !challenge.Same(w.marks.challenge)
	if !challenged && r.hears(w.target.Node, w.identified) {
		return
	}
	if challenged && challenge.Count > 0 && challenge.Writer != r.id {
		r.sight(challenge, false)
	}
	switch owner, err := agent.ReadMark(ctx, southbound.OwnerMark); {
	case err != nil:
	case !owner.Same(w.marks.owner):
		w.wakeUp()
	case challenged:
		_ = w.answer(ctx, agent, challenge) // It is found again if this fails.
	}
}

func (r *Reconciler) markAfter(last southbound.Mark) southbound.Mark {
	return southbound.Mark{Count: last.Count + 1, Writer: r.id}
}
