package pki

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/internal/host/connlimit"
	"github.com/pathpulse/pathpulse/internal/host/turns"
)

const (
	// restFactor is how many times as long as a wrong password took nothing is hashed. So
	// guessing gets a quarter of one core, and cannot take the CPU from BFD.
	restFactor = 3
	// longestRest keeps a check that a busy machine slowed from holding up the next for long.
	longestRest = time.Second
	// abandonedFor is how long a guess keeps its turn if its client does not wait for the
	// answer. Without it, "not at once" would be a quick way to learn "wrong".
	abandonedFor = 250 * time.Millisecond
)

// ErrTooManyLogins says that a password was not checked.
var ErrTooManyLogins = errors.New("too many passwords are waiting to be checked: try later, or use a certificate or a key")

type sourceKey struct{}

// WithClientAddr tells ByPassword the HOST:PORT that a login comes from, so that
// one host's guesses do not hold up another's logins.
func WithClientAddr(ctx context.Context, addr string) context.Context {
	return context.WithValue(ctx, sourceKey{}, connlimit.SourceOf(addr))
}

// attempt is who tries to log in, and from where.
type attempt struct {
	source netip.Prefix
	name   string
}

// passwordChecks rations the hashing of passwords. A check passes three lines: that of its
// name at its source, that of its source, and that of all.
type passwordChecks struct {
	// present has no line, and only counts the checks of a source.
	present  turns.Lines[netip.Prefix]
	attempts turns.Lines[attempt]
	sources  turns.Lines[netip.Prefix]
	hashing  turns.Lines[struct{}]
	// waiting has a token for each check.
	waiting chan struct{}

	key []byte
	mu  sync.Mutex
	// proven has, for a name, a keyed digest of the hash and password that last matched.
	// gNMI and HTTP send the password with every call.
	proven map[string][]byte
	// restUntil is guarded by the turn of hashing.
	restUntil time.Time
}

// checks is the process's, as the CPU is.
var checks = newPasswordChecks()

func newPasswordChecks() *passwordChecks {
	return &passwordChecks{
		present:  turns.Lines[netip.Prefix]{AtOnce: 160, Longest: 160},
		attempts: turns.Lines[attempt]{AtOnce: 1, Longest: 128},
		sources:  turns.Lines[netip.Prefix]{AtOnce: 1},
		hashing:  turns.Lines[struct{}]{AtOnce: 1},
		waiting:  make(chan struct{}, 384),
		key:      []byte(rand.Text()), proven: map[string][]byte{},
	}
}

// check returns what matches does, which it calls unless the same hash and password have matched.
func (p *passwordChecks) check(ctx context.Context, name, hash string, password []byte, matches func() bool) (bool, error) {
	source, _ := ctx.Value(sourceKey{}).(netip.Prefix)
	select {
	case p.waiting <- struct{}{}:
		defer func() { <-p.waiting }()
	default:
		return false, ErrTooManyLogins
	}
	leave, err := p.present.Wait(ctx, source)
	if err != nil {
		return false, loginError(err)
	}
	defer leave()
	done, err := p.attempts.Wait(ctx, attempt{source, name})
	if err != nil {
		return false, loginError(err)
	}
	defer done()

	mac := hmac.New(sha256.New, p.key)
	mac.Write([]byte(hash + "\x00"))
	mac.Write(password)
	digest := mac.Sum(nil)
	p.mu.Lock()
	known := hmac.Equal(p.proven[name], digest)
	p.mu.Unlock()
	if known {
		return true, nil
	}
	right, err := p.inTurn(ctx, source, matches)
	if err != nil {
		time.Sleep(abandonedFor)
	}
	if right {
		p.mu.Lock()
		p.proven[name] = digest
		p.mu.Unlock()
	}
	return right, err
}

func (p *passwordChecks) inTurn(ctx context.Context, source netip.Prefix, matches func() bool) (bool, error) {
	sourceDone, err := p.sources.Wait(ctx, source)
	if err != nil {
		return false, err
	}
	defer sourceDone()
	done, err := p.hashing.Wait(ctx, struct{}{})
	if err != nil {
		return false, err
	}
	defer done()
	select {
	case <-time.After(time.Until(p.restUntil)):
	case <-ctx.Done():
		return false, ctx.Err()
	}
	began := time.Now()
	right := matches()
	if !right {
		p.restUntil = time.Now().Add(min(restFactor*time.Since(began), longestRest))
	}
	return right, nil
}

func loginError(err error) error {
	if errors.Is(err, turns.ErrCrowded) {
		return ErrTooManyLogins
	}
	return err
}
