package spec

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// KeyChain is a series of keys (RFC 8177).
type KeyChain struct {
	// Keys are in order of ID. Their types are not meticulous. If one is NULL, all are, and always valid.
	Keys []Key
}

// Key is a key and the times when it is used.
type Key struct {
	bfd.Key
	Send, Accept Lifetime
}

// Lifetime is a span of wall-clock time. A zero end is open.
type Lifetime struct {
	From, Until time.Time
}

// Contains reports whether t is within the span.
func (l Lifetime) Contains(t time.Time) bool {
	return !t.Before(l.From) && (l.Until.IsZero() || t.Before(l.Until))
}

// At returns the keys that are valid at the given time. Of several that may be
// sent, it picks the one whose lifetime began last, and then the highest ID.
func (c *KeyChain) At(now time.Time, meticulous bool) *fsm.Keys {
	keys := new(fsm.Keys)
	var newest time.Time
	for _, k := range c.Keys {
		if meticulous && k.Type != bfd.NullAuth {
			k.Type++ // Each meticulous type follows its plain one.
		}
		if k.Accept.Contains(now) {
			keys.Accept = append(keys.Accept, k.Key)
		}
		if k.Send.Contains(now) && !k.Send.From.Before(newest) {
			keys.Send, newest = &k.Key, k.Send.From
		}
	}
	return keys
}

// NextChange returns the first time after now at which a lifetime starts or ends.
func (c *KeyChain) NextChange(now time.Time) (next time.Time, ok bool) {
	for _, k := range c.Keys {
		for _, t := range [...]time.Time{k.Send.From, k.Send.Until, k.Accept.From, k.Accept.Until} {
			if t.After(now) && (!ok || t.Before(next)) {
				next, ok = t, true
			}
		}
	}
	return next, ok
}
