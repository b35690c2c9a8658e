package pki

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// hashTime is how long the tests' hashing takes, in virtual time.
const hashTime = 100 * time.Millisecond

func tryPassword(ctx context.Context, p *passwordChecks, from, name, password string, hashed *atomic.Int64) (bool, error) {
	return p.check(WithClientAddr(ctx, from), name, "hash", []byte(password), func() bool {
		time.Sleep(hashTime)
		hashed.Add(1)
		return password == "right"
	})
}

func TestGuessingGetsAQuarterOfACoreAndKeepsNobodyOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPasswordChecks()
		ctx, stop := context.WithCancel(t.Context())
		var hashed, turnedAway atomic.Int64
		var guessers sync.WaitGroup
		for i := range 1600 {
			guessers.Go(func() {
				if _, err := tryPassword(ctx, p, "192.0.2.1:1", fmt.Sprint("user", i%40), "wrong", &hashed); errors.Is(err, ErrTooManyLogins) {
					turnedAway.Add(1)
				}
			})
		}
		time.Sleep(40 * hashTime)
		if hashed.Load() != 10 || turnedAway.Load() != 1600-160 {
			t.Errorf("%d were hashed, and %d turned away", hashed.Load(), turnedAway.Load())
		}
		began := time.Now()
		if right, err := tryPassword(ctx, p, "192.0.2.2:1", "user0", "right", &hashed); !right || time.Since(began) > 9*hashTime {
			t.Errorf("another host's login gave %v, %v after %v", right, err, time.Since(began))
		}
		stop()
		guessers.Wait()
	})
}

func TestARightPasswordIsHashedOnceForEachHash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPasswordChecks()
		var hashed atomic.Int64
		for _, password := range []string{"right", "right", "wrong", "right"} {
			if right, err := tryPassword(t.Context(), p, "192.0.2.1:1", "noc", password, &hashed); err != nil || right != (password == "right") {
				t.Errorf("%s gave %v, %v", password, right, err)
			}
		}
		if hashed.Load() != 2 {
			t.Errorf("%d were hashed", hashed.Load())
		}
		if right, _ := p.check(t.Context(), "noc", "new hash", []byte("right"), func() bool { return false }); right {
			t.Error("the password outlasts its hash")
		}
	})
}
