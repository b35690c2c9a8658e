package lease

import "time"

const (
	// outOfReachAfter outlasts an election of NATS, which starts after at most 9 s.
	outOfReachAfter = 11 * time.Second
	// outOfReachTries keeps one request from counting that failed because this process was paused.
	outOfReachTries = 4
)

// failure is a run of requests that failed. It ends once some controller is seen to write
// the lease, since a server without a quorum or with a full disk may still answer reads.
type failure struct {
	since time.Time
	tries int
}

func (l *Lease) noteFailure(began time.Time) {
	f := failure{since: began}
	if before := l.failure.Load(); before != nil {
		f = *before
	}
	f.tries++
	l.failure.Store(&f)
}

// Failing reports whether the store has failed a request, and has not been seen to work since.
func (l *Lease) Failing() bool { return !l.sole && l.failure.Load() != nil }

// OutOfReach reports whether the store has been failing for longer than an election takes.
func (l *Lease) OutOfReach() bool {
	f := l.failure.Load()
	return !l.sole && f != nil && f.tries >= outOfReachTries && time.Since(f.since) >= outOfReachAfter
}
