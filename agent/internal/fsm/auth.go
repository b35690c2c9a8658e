package fsm

import (
	"math"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// leastGap is less than the time between two packets at the shortest interval, with jitter.
const leastGap = 500 * time.Microsecond

// Keys are the keys of a key chain that are valid at the moment. A rollover
// replaces the value; it is never changed in place.
type Keys struct {
	// Send is nil where no key may be sent. The session is then silent.
	Send   *bfd.Key
	Accept []bfd.Key
}

// authenticator keeps the sequence numbers of RFC 5880 §6.7.
type authenticator struct {
	last         bfd.Packet
	sendSequence uint32

	// received is the type of the last packet accepted.
	received        bfd.AuthType
	receiveSequence uint32
	// forgetAt is two detection times after the last packet. The peer may
	// then have restarted, so any sequence number will do (§6.8.1).
	forgetAt Time
}

// rekey makes the next packet count as a new one.
func (a *authenticator) rekey() { a.last = bfd.Packet{} }

func (a *authenticator) repeats(p *bfd.Packet, keys *Keys) bool {
	return *p == a.last && (keys == nil || !keys.Send.Type.Meticulous())
}

func (a *authenticator) encode(b []byte, p *bfd.Packet, keys *Keys) []byte {
	if !a.repeats(p, keys) {
		a.sendSequence++
	}
	a.last = *p
	return a.sign(b, p, keys)
}

// sign appends a packet with the current sequence number.
func (a *authenticator) sign(b []byte, p *bfd.Packet, keys *Keys) []byte {
	if keys == nil {
		return p.Append(b)
	}
	return p.AppendSigned(b, keys.Send, a.sendSequence)
}

// signature checks all of a packet's authentication but its sequence number.
func signature(p *bfd.Packet, whole []byte, keys *Keys) (bfd.AuthType, uint32, error) {
	switch signed := p.Flags.Has(bfd.Authenticated); {
	case keys == nil && bfd.AuthOf(whole) == bfd.NullAuth:
		// It protects nothing, so to take it at any time lets either end turn it on first (§6.7.1).
		// Its number discards no packet (RFC 9978 §5).
		return bfd.NullAuth, 0, bfd.VerifyNull(whole)
	case keys == nil && signed:
		return 0, 0, drop.AuthUnexpected
	case keys == nil:
		return bfd.NoAuth, 0, nil
	case !signed:
		return 0, 0, drop.AuthMissing
	}
	key, sequence, err := bfd.Verify(whole, keys.Accept)
	if err != nil {
		return 0, 0, err
	}
	return key.Type, sequence, nil
}

func (a *authenticator) verify(now Time, p *bfd.Packet, whole []byte, keys *Keys) error {
	return a.verifyWithin(now, p, whole, keys, 3*uint32(p.DetectMult))
}

// verifyWithin takes a sequence number that is at most some way ahead of the last.
func (a *authenticator) verifyWithin(now Time, p *bfd.Packet, whole []byte, keys *Keys, window uint32) error {
	// The digest comes first, so that a forgery cannot move the window
	// (errata 7082 and 7083).
	typ, sequence, err := signature(p, whole, keys)
	if err != nil {
		return err
	}
	if sequenced(typ) && sequenced(a.received) && now < a.forgetAt {
		ahead := sequence - a.receiveSequence // It wraps, as the numbers do.
		if ahead > window || ahead == 0 && typ.Meticulous() {
			return drop.AuthSequence
		}
	}
	a.received, a.receiveSequence = typ, sequence
	return nil
}

// verifyNotOlder is for a packet that ends a conversation, after which a replay would go
// uncorrected. Its number must be one that the peer can have reached since its last packet,
// however long ago that came. The window does not move.
func (a *authenticator) verifyNotOlder(now Time, p *bfd.Packet, whole []byte, keys *Keys) error {
	typ, sequence, err := signature(p, whole, keys)
	if err != nil || !sequenced(typ) || !sequenced(a.received) {
		return err
	}
	unheard := max(0, now.Sub(a.forgetAt))
	mostAhead := min(3*int64(p.DetectMult)+int64(unheard/leastGap), math.MaxInt32)
	if ahead := sequence - a.receiveSequence; int64(ahead) > mostAhead {
		return drop.AuthSequence
	}
	return nil
}

func sequenced(t bfd.AuthType) bool { return t >= bfd.KeyedMD5 && t <= bfd.MeticulousSHA1 }
