// Package lease picks the one controller that is in charge, with nothing but a
// compare-and-swap on a stored value.
//
// No two clocks are compared. The holder counts from before it sent a renewal, and a
// challenger counts a longer time from after it last saw the value change.
package lease

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	renewal        = 500 * time.Millisecond
	requestTimeout = 2 * time.Second
	// A renewal holds for validity, and a challenger waits for takeover.
	validity = 4 * time.Second
	takeover = 5 * time.Second
	// Contact with the store is lost after contactGap, which is before any agent can seem
	// silent. Once it is back, the agents have settling to come back too.
	contactGap = 2 * time.Second
	settling   = 4 * time.Second
)

// Record is the stored value.
type Record struct {
	// Holder names one run of a controller. It is empty after a release.
	Holder string `json:"holder,omitzero"`
	Term   uint64 `json:"term"`
}

// Register stores a Record. Its version is zero at first.
type Register interface {
	Load(ctx context.Context) (r Record, version uint64, err error)
	// Swap returns the new version, or zero if the old one is no longer the latest.
	Swap(ctx context.Context, r Record, old uint64) (version uint64, err error)
}

var (
	errLapsed = errors.New("the lease could not be renewed in time")
	errTaken  = errors.New("another controller has taken the lease")
)

// Lease is one controller's part. Acquire, Keep and Release are called in turn, and the
// other methods at any time.
type Lease struct {
	register Register
	holder   string
	// sole says that nobody else can reach the store, so there is nothing to wait for or renew.
	sole bool
	log  *slog.Logger

	writing sync.Mutex
	version uint64
	term    atomic.Uint64
	until   atomic.Pointer[time.Time] // nil unless it is held
	contact atomic.Pointer[contact]
	asked   atomic.Bool // since the first Acquire

	failure atomic.Pointer[failure] // nil while the store works
}

// contact is when the store last answered, and from when it counts as steady.
type contact struct{ last, steady time.Time }

// New returns a lease that is not held.
func New(r Register, sole bool, log *slog.Logger) *Lease {
	l := &Lease{register: r, holder: rand.Text(), sole: sole, log: log}
	l.contact.Store(&contact{last: time.Now()})
	return l
}

// Acquire waits until the lease is ours, or ctx ends.
func (l *Lease) Acquire(ctx context.Context) error {
	l.asked.Store(true)
	complain := rate.Sometimes{Interval: time.Minute}
	var seen uint64
	for since := time.Now(); ; {
		r, version, err := l.load(ctx)
		if err == nil && version != seen {
			if seen != 0 {
				l.failure.Store(nil)
			}
			seen, since = version, time.Now()
		}
		if err == nil && (l.sole || r.Holder == "" || r.Holder == l.holder || time.Since(since) >= takeover) {
			l.writing.Lock()
			l.version = version
			err = l.write(ctx, r.Term+1)
			if l.writing.Unlock(); err == nil {
				return nil
			}
		}
		if err != nil && !errors.Is(err, errTaken) && ctx.Err() == nil {
			complain.Do(func() { l.log.Warn("cannot reach the lease; only a controller that can is in charge", "error", err) })
		}
		if !sleep(ctx, renewal) {
			return ctx.Err()
		}
	}
}

// Keep renews the lease until it is lost or ctx ends, and says which.
func (l *Lease) Keep(ctx context.Context) error {
	if l.sole {
		<-ctx.Done()
	}
	for sleep(ctx, renewal) {
		if err := l.renew(ctx, 0); errors.Is(err, errTaken) || errors.Is(err, errLapsed) {
			return err
		}
	}
	return ctx.Err()
}

// Release lets another controller take over at once, if the store can be reached.
func (l *Lease) Release(ctx context.Context) {
	l.writing.Lock()
	defer l.writing.Unlock()
	held := l.Held()
	if l.until.Store(nil); !held || l.sole {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	// A renewal that was cut short may have been stored.
	if r, version, err := l.load(ctx); err == nil && r.Holder == l.holder {
		_, _ = l.register.Swap(ctx, Record{Term: r.Term}, version) // Else it lapses.
	}
}

// Held reports whether no other controller can be in charge yet.
func (l *Lease) Held() bool {
	until := l.until.Load()
	return until != nil && (l.sole || time.Now().Before(*until))
}

// Steady reports whether the store has been answering for a while. If not, what seems to
// be the silence of the agents may be our own deafness.
func (l *Lease) Steady() bool {
	c := l.contact.Load()
	return l.sole || time.Since(c.last) < contactGap && !time.Now().Before(c.steady)
}

// Unsure reports whether the lease is not held, or the store is not steady. Silent agents
// must not be blamed meanwhile.
func (l *Lease) Unsure() bool { return !l.Held() || !l.Steady() }

// Lost returns for how long the store has not answered, or zero if it does or has not been asked.
func (l *Lease) Lost() time.Duration {
	if l.sole || !l.asked.Load() {
		return 0
	}
	if silence := time.Since(l.contact.Load().last); silence >= contactGap {
		return silence
	}
	return 0
}

// ID returns the term, which is higher than that of any earlier holder.
func (l *Lease) ID() uint64 { return l.term.Load() }

// Outbid renews the lease with a term above id. So it fails for one who has been deposed.
func (l *Lease) Outbid(ctx context.Context, id uint64) error {
	raises := id >= l.ID()
	err := l.renew(ctx, id+1)
	if err == nil && raises {
		l.log.Warn("an agent knew a later controller, and this one outbids it; unless this one was just restored, two have the same routers", "theirs", id)
	}
	return err
}

func (l *Lease) renew(ctx context.Context, leastTerm uint64) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if !l.Held() {
		return errLapsed
	}
	err := l.write(ctx, max(l.ID(), leastTerm))
	if !errors.Is(err, errTaken) {
		return err
	}
	// What has changed it may be a write of our own, whose answer was lost.
	r, version, err := l.load(ctx)
	switch {
	case err != nil:
		return err
	case r.Holder != l.holder:
		l.until.Store(nil)
		return errTaken
	}
	l.version = version
	if err := l.write(ctx, max(r.Term, leastTerm)); !errors.Is(err, errTaken) {
		return err
	}
	return errors.New("an earlier renewal is still on its way")
}

func (l *Lease) write(ctx context.Context, term uint64) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	began := time.Now()
	until := began.Add(validity)
	version, err := l.register.Swap(ctx, Record{l.holder, term}, l.version)
	switch {
	case err != nil:
		l.noteFailure(began)
		return err
	case version == 0:
		return errTaken
	}
	l.version = version
	l.term.Store(term)
	l.until.Store(&until)
	l.failure.Store(nil)
	l.noteContact()
	return nil
}

func (l *Lease) load(ctx context.Context) (Record, uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	began := time.Now()
	r, version, err := l.register.Load(ctx)
	if err == nil {
		l.noteContact()
	} else {
		l.noteFailure(began)
	}
	return r, version, err
}

func (l *Lease) noteContact() {
	c := *l.contact.Load()
	if time.Since(c.last) >= contactGap {
		c.steady = time.Now().Add(settling)
	}
	c.last = time.Now()
	l.contact.Store(&c)
}

// sleep reports whether ctx lasted.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
