package session

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// clockCheck is how soon a step of the wall clock reaches the key lifetimes.
const clockCheck = 10 * time.Second

// keyring holds the keys that are valid now. Sessions share them, and they keep their
// address until they change, so that a spec compares equal.
type keyring struct {
	current map[spec.Auth]*fsm.Keys
	timer   timer.Timer
}

func (k *keyring) of(auth spec.Auth) *fsm.Keys {
	if !auth.On {
		return nil
	}
	if keys := k.current[auth]; keys != nil {
		return keys
	}
	return new(fsm.Keys) // Its chain is being deleted, and the session with it.
}

// isNull reports whether a session's key chain is of the NULL type, and so holds no real key.
func (k *keyring) isNull(auth spec.Auth) bool {
	keys := k.current[auth]
	return keys != nil && keys.Send != nil && keys.Send.Type == bfd.NullAuth
}

// SetKeyChains evaluates the key chains, now and again at each rollover. It reports whether
// any key has changed now. The caller must then refresh the sessions.
func (t *Table) SetKeyChains(chains map[string]*spec.KeyChain) (changed bool) {
	now, wait := time.Now(), clockCheck
	current := make(map[spec.Auth]*fsm.Keys)
	for name, chain := range chains {
		for _, meticulous := range []bool{false, true} {
			auth := spec.Auth{On: true, Chain: name, Meticulous: meticulous}
			keys := chain.At(now, meticulous)
			if old := t.keys.current[auth]; old != nil && sameKeys(old, keys) {
				keys = old
			} else {
				changed = true
			}
			current[auth] = keys
		}
		if next, ok := chain.NextChange(now); ok {
			wait = min(wait, next.Sub(now))
		}
	}
	t.keys.current = current

	t.keys.timer.Stop()
	if len(current) > 0 {
		t.keys.timer.Set(t.Timers, wait, func() {
			rolledOver := t.SetKeyChains(chains)
			if rolledOver {
				t.RefreshAll()
			}
		})
	}
	return changed
}

func sameKeys(a, b *fsm.Keys) bool {
	sameSend := a.Send == b.Send || a.Send != nil && b.Send != nil && *a.Send == *b.Send
	return sameSend && slices.Equal(a.Accept, b.Accept)
}
